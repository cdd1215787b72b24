"""A star camera and a gyro with physical noise, on a flight whose truth is known."""
