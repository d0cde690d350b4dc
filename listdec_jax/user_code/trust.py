"""The decision to trust. Code runs if the user has named it, or trusts the stored file that names it.

Whoever reads a name from a stored file passes it through `from_a_file`. It can then travel like any other
text, into a config or a result. Only `loading.resolve` turns a name into code, and that asks `check_trusted`.
"""

from collections.abc import Mapping
from typing import Any

from listdec_jax.errors import InputError
from listdec_jax.user_code.names import is_users


class _Untrusted(str):
    """A reference that only a stored file vouches for."""

    refusal: str


def from_a_file(value: Any, trust: bool, origin: str, how_to_name: str) -> Any:
    """Marks each reference in a stored value, at any depth, so that it never runs unless `trust` is set.

    Args:
      value: What the file holds.
      trust: Whether the user has given `--trust`.
      origin: Says where it stands, such as "runs/a: its eval.scorer".
      how_to_name: Says how the user can name the code instead, such as "with --network".
    """
    if isinstance(value, Mapping):
        return {key: from_a_file(item, trust, origin, how_to_name) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(from_a_file(item, trust, origin, how_to_name) for item in value)
    if trust or not is_users(value):
        return value
    marked = _Untrusted(value)
    marked.refusal = (
        f"{origin} needs the code {value}, which a stored file cannot make us run; name it {how_to_name}, "
        "or let it run with --trust (trust=True in Python)"
    )
    return marked


def check_trusted(reference: str) -> None:
    if isinstance(reference, _Untrusted):
        raise InputError(reference.refusal)


def class_to_run(network: Any, configured: Any, trust: bool) -> Any:
    """Chooses the class for a saved model: `--network`, or else the config's `model` if that is the user's.

    None stands for the copy that the model has saved, which `--trust` prefers to the config's.
    """
    return network or (configured if is_users(configured) and not trust else None)
