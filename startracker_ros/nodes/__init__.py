"""The lifecycle nodes: the only code that imports rclpy."""

import os

# The matrices are small, and a second thread that spins while it waits would take a core from the frames.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
