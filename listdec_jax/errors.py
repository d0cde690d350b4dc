"""The error for bad input, and the common checks that raise it."""

import difflib
from collections.abc import Collection


class InputError(ValueError):
    """Raised when a file, option or setting cannot be used. The message names the cause.

    The command line prints it as one line, and exits with status 2.
    """


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuses a `value` of the option `name` that is not among the `choices`."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value}")


def check_format(source: object, version: int, newest: int) -> None:
    """Refuses a stored file whose format is newer than the `newest` that this release reads."""
    if version > newest:
        raise InputError(f"{source}: its format, version {version}, needs a newer listdec_jax")


def first_line(error: BaseException) -> str:
    """Shortens a library's error to what fits into a one-line message."""
    return str(error).strip().partition("\n")[0]


def suggestion(name: str, known: Collection[str], likeness: float = 0.6) -> str:
    """Returns "; did you mean ...?" for the end of a message, or "" if no known name is close."""
    close = difflib.get_close_matches(name, known, n=1, cutoff=likeness)
    return f"; did you mean {close[0]}?" if close else ""
