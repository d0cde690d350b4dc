"""Digests of code, by its source as it was loaded. A comment, a docstring or a moved folder is no change.

A user's component counts by the top-level statements of its file that it names, at any depth, and by the
whole of each file beside it that those import. A library counts only by the names that are used of it.

Source cannot show what is chosen while a program runs. So a digest has a second part, for the *arguments*:
those of a `partial`, a closure or a callable object, and the plain numbers and texts among the globals.
"""

import contextlib
import functools
import hashlib
import inspect
import io
import logging
import os
import re
import sys
import types
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax import user_code
from listdec_jax.provenance import definitions
from listdec_jax.provenance.statements import canonical, parsed
from listdec_jax.storage import files
from listdec_jax.user_code import Source

PACKAGE = Path(__file__).parents[1]
_BY_SOURCE = "source"  # begins a digest whose source was found
_DEEPEST = 20  # levels of arguments within arguments


def of_component(component: Any) -> str:
    """Hashes a user's model, loss or metric, which is given as the object or as a reference."""
    found = user_code.resolve(component, "a component")
    reading = _Reading(user_code.own_package(found))
    arguments = reading.describe(found)
    kind = "unknown" if None in reading.sources else _BY_SOURCE
    return f"{kind}/{files.short_hash(reading.sources)}/{files.short_hash(arguments)}"


def of_text(source: Source, name: str) -> str | None:
    """Hashes a top-level definition without running it. So the digest has no part for the arguments."""
    text = definitions.read_unloaded(source, name)
    return text and f"{_BY_SOURCE}/{files.short_hash([text])}"


def is_unchanged(recorded: str | None, digest: str) -> bool | None:
    """Compares two digests of a component. Gives None if either is not of its source."""
    return digest.startswith(str(recorded)) if has_source(recorded) and has_source(digest) else None


def has_source(digest: str | None) -> bool:
    return bool(digest and digest.startswith(_BY_SOURCE))


def of_ours(patterns: Iterable[str]) -> str:
    """Hashes the files of this package that match the patterns."""
    digests = []
    for file in (file for pattern in patterns for file in sorted(PACKAGE.glob(pattern))):
        name = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        digests.append(_of_our_file(file, id(getattr(sys.modules.get(name), "__spec__", None))))
    return files.short_hash(digests)


@functools.cache
def _of_our_file(file: Path, _import: int) -> str:
    """Reads a file once for each time that it is imported, since a later edit is not what runs."""
    if file.suffix != ".py":
        return files.sha256(file)
    return files.short_hash(canonical(parsed(file.read_bytes())))


class _Reading:
    """Takes a component apart into the user's definitions, and the arguments that those were given.

    Args:
      package: An installed package that is the user's own, and no library.

    Attributes:
      sources: The text of each definition, or None for one that has no source.
    """

    def __init__(self, package: str | None) -> None:
        self.sources: list[Any] = []
        self._package = package
        self._seen: dict[int, Any] = {}  # by id; the object is kept, so that its id stays its own

    def describe(self, value: Any, depth: int = 0) -> Any:
        """Gives a value as JSON. Of a user's function or class, only the arguments are left in it."""

        def inner(*values: Any) -> list[Any]:
            return [self.describe(item, depth + 1) for item in values]

        if definitions.is_plain(value):
            return repr(value)
        if isinstance(value, str | os.PathLike):  # a path, whose folders may move
            return "a folder" if Path(value).is_dir() else Path(value).name
        if isinstance(value, types.ModuleType):
            return value.__name__
        if isinstance(value, tuple | set | frozenset):
            return inner(*value) if isinstance(value, tuple) else sorted(inner(*value), key=str)
        if depth > _DEEPEST or id(value) in self._seen or isinstance(value, logging.Logger | io.IOBase):
            return getattr(value, "__name__", type(value).__name__)
        self._seen[id(value)] = value

        if isinstance(value, list | Mapping):
            return inner(*(value.items() if isinstance(value, Mapping) else value))
        if isinstance(value, functools.partial):
            return inner(value.func, value.args, *sorted(value.keywords.items()))
        if isinstance(value, types.MethodType):
            return inner(value.__func__, value.__self__)
        if isinstance(value, type):
            own = next(filter(self._is_users, value.__mro__), None)  # `nn.remat(Net)` is a subclass of Net
            return [value.__name__, *inner(*self._read(own) if own else ())]
        if inspect.isfunction(value) and self._is_users(value):
            return inner(*self._read(value), *_given_to(value))
        if wrapped := inspect.getattr_static(value, "__wrapped__", None):  # as by `jax.jit` or `custom_vjp`
            helpers = (part for part in vars(value).values() if inspect.isfunction(part))
            return inner(wrapped, *filter(self._is_users, helpers))
        if inspect.isfunction(value):  # a library's may hold what the user gave to its factory
            given = [
                item for item in _given_to(value) if definitions.is_plain(item) or inspect.isfunction(item)
            ]
            return [value.__qualname__, *inner(*given)]
        if hasattr(type(value), "__array__") and hasattr(value, "shape"):
            return _array_digest(value)
        if hasattr(value, "__dict__"):
            return inner(type(value), *sorted(vars(value).items()))
        return [*inner(type(value)), re.sub(r"0x[0-9a-fA-F]+", "", repr(value))]

    def _is_users(self, defined: Any) -> bool:
        """Tells whether a function or class is the user's own, and not a library's."""
        if inspect.isfunction(defined):
            module, file = defined.__globals__.get("__name__", ""), defined.__code__.co_filename
        else:
            module, file = defined.__module__, getattr(sys.modules.get(defined.__module__), "__file__", "")
        package = module.partition(".")[0]
        if package in (self._package, "__main__"):
            return True
        return package not in sys.stdlib_module_names and not user_code.is_installed(file or "")

    def _read(self, defined: Any) -> list[Any]:
        """Adds a definition to `sources`, and returns the values that its source does not show."""
        definition = definitions.read(defined)
        self.sources.append(definition.source)
        return [*definition.members, self._globals(defined, definition)]

    def _globals(self, defined: Any, definition: definitions.Definition) -> dict[str, Any]:
        """Gives a definition's values from globals, and those of the neighbours' definitions that it uses.

        Any other function counts by its name, since a loop over ideas may have chosen it.
        """
        values = dict(definition.read)
        for key, value in filter(lambda item: callable(item[1]), definition.read.items()):
            values[key] = getattr(value, "__name__", "")
            if isinstance(value, type):
                value = next(filter(self._is_users, value.__mro__), None)
            is_own = (isinstance(value, type) or inspect.isfunction(value)) and self._is_users(value)
            if is_own and value.__module__ != defined.__module__ and id(value) not in self._seen:
                self._seen[id(value)] = value
                values[key] = [values[key], self._globals(value, definitions.read(value, is_neighbours=True))]
        return values


def _given_to(function: types.FunctionType) -> list[Any]:
    """Gives the values that a function made inside another got from there: its defaults and its closure."""
    if "<" not in function.__code__.co_qualname:
        return []
    given = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that is not assigned yet
            given.append(cell.cell_contents)
    return given


def _array_digest(array: Any) -> str:
    """Hashes an array of NumPy, JAX or PyTorch."""
    if hasattr(array, "detach"):
        array = array.detach().cpu().double()
    if "key<" in str(getattr(array, "dtype", "")):  # a random key of JAX, which NumPy cannot hold
        return repr(array)
    values = np.asarray(array)
    content = repr(values.tolist()).encode() if values.dtype == object else values.tobytes()
    return f"{values.shape} {hashlib.sha256(content).hexdigest()}"
