"""From pixels to spots: the only code that reads a frame."""
