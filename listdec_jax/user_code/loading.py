"""Finds the object behind a reference. This is the only place where a name becomes running code."""

import functools
import importlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from listdec_jax.errors import InputError, suggestion
from listdec_jax.storage.files import existing_file
from listdec_jax.user_code.calling import blamed_on
from listdec_jax.user_code.folders import Folder
from listdec_jax.user_code.names import is_users
from listdec_jax.user_code.trust import check_trusted


def resolve(component: Any, kind: str, built_in: Collection[str] = ()) -> Any:
    """Finds the function or class that a component stands for.

    Args:
      component: A reference, or the object itself.
      kind: What to call the component in an error, such as "loss.function".
      built_in: The names of our own components of that kind, for that error.
    """
    if not is_users(component):
        raise InputError(f"{kind} must be one of {', '.join(built_in)}, or FILE.py:NAME, not {component!r}")
    if not isinstance(component, str):
        return component
    check_trusted(component)
    place, _, name = component.rpartition(":")
    first, *attributes = name.split(".")
    with blamed_on(component):
        defined = run_file(Path(place)) if place.endswith(".py") else vars(importlib.import_module(place))
        if first not in defined:
            raise InputError(f"{place} defines no {first}{suggestion(first, defined)}")
        loaded = functools.reduce(getattr, attributes, defined[first])
    if not callable(loaded):
        raise InputError(f"{component} is a {type(loaded).__name__}, not a function or class")
    return loaded


def run_file(path: Path) -> dict[str, Any]:
    """Runs a Python file that the user has named, and returns its globals."""
    file = existing_file(path.expanduser()).absolute()
    return vars(Folder.refreshed(file.parent).run(file))
