"""The error that the command line reports as one line, with exit status 2."""


class InputError(ValueError):
    """A file, option or setting that cannot be used; the message names the cause."""
