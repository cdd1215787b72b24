"""From matches and gyro samples to an attitude."""
