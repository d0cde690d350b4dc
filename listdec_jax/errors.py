"""The error that the command line reports as one line, with exit status 2."""

from collections.abc import Collection


class InputError(ValueError):
    """A file, option or setting that cannot be used; the message names the cause."""


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value}")


def check_format(source: object, version: int, newest: int) -> None:
    """Refuses a stored file whose format is newer than the `newest` that this release reads."""
    if version > newest:
        raise InputError(f"{source}: its format, version {version}, needs a newer listdec_jax")


def first_line(error: BaseException) -> str:
    """Shortens a library's error to what fits into a one-line message."""
    return str(error).strip().partition("\n")[0]
