"""The one exception that bad input raises."""


class InputError(ValueError):
    """A file, message, argument or setting cannot be used. The text names it, and the cause."""
