"""Loading of ONNX networks."""

from pathlib import Path
from typing import Any

from .clock import paused
from .errors import InputError


@paused()
def load_network(path: Path) -> Any:
    """An onnxruntime session on one thread: the networks are small, and the other cores belong to other stages."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    try:
        return onnxruntime.InferenceSession(path.read_bytes(), options, providers=["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no narrower base class
        raise InputError(f"{path}: cannot load the network: {error}") from None
