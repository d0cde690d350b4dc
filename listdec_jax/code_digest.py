"""Hashes what code does, so that a comment, a docstring or a moved line is no change.

`of_component` follows a user's function, class or object as it is in memory: its bytecode, its arguments,
and the globals and helpers that it uses. A library counts only by the names that are used of it.
"""

import ast
import dataclasses
import dis
import functools
import hashlib
import inspect
import io
import logging
import os
import re
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax import files, local_modules, plugins

# Bytecode differs between versions of Python, so a digest begins with the version that made it.
_PYTHON = f"py{sys.version_info.major}.{sys.version_info.minor}"
# The attributes that Python and Flax give a class.
_OF_LIBRARIES = re.compile(
    r"__\w+__|_abc_impl|_(pytree|object)__\w+|_state|_parent_ref|_compact_name\w+|parent|name|scope"
)
_DEEPEST = 60  # levels of objects within objects


def of_component(component: Any) -> str:
    """Hashes a user's model, loss, damage or metric, given as the object or as a reference."""
    found = plugins.resolve(component, "a component")
    named = found.func if isinstance(found, functools.partial) else found
    # A component that is named by its module is the user's own, even if pip has installed it.
    package = (getattr(named, "__module__", None) or "").partition(".")[0]
    return f"{_PYTHON}/{files.short_hash(_Walk(package).describe(found, depth=0))}"


def comparable(first: str, second: str) -> bool:
    """Tells whether two digests come from the same version of Python."""
    return first.rpartition("/")[0] == second.rpartition("/")[0]


def of_files(paths: Iterable[Path]) -> str:
    """Hashes Python files by their syntax trees, without the docstrings."""
    digest = hashlib.sha256()
    for path in paths:
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            can_have_one = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            if can_have_one and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
                del node.body[0]  # type: ignore[attr-defined]
        digest.update(ast.dump(tree).encode())
    return digest.hexdigest()


class _Walk:
    """Describes an object, and all that it leads to, as nested lists of text."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._seen: dict[int, tuple[int, Any]] = {}  # by id; the object is kept, so that its id stays its own

    def describe(self, value: Any, depth: int) -> Any:
        def inner(*values: Any) -> list[Any]:
            return [self.describe(item, depth + 1) for item in values]

        if isinstance(value, str | bytes | int | float | complex | None | os.PathLike):
            return repr(value)
        if isinstance(value, types.ModuleType):
            return "a module" if self._is_users(value) else value.__name__
        if depth > _DEEPEST or isinstance(value, logging.Logger | io.IOBase):
            return type(value).__name__
        if isinstance(value, tuple):
            return inner(*value)
        if isinstance(value, set | frozenset):
            return sorted(inner(*value), key=str)
        if id(value) in self._seen:
            return f"object {self._seen[id(value)][0]}"
        self._seen[id(value)] = len(self._seen), value

        if isinstance(value, list):
            return inner(*value)
        if isinstance(value, Mapping):
            return inner(*value.items())
        if isinstance(value, functools.partial):
            return inner(value.func, value.args, *sorted(value.keywords.items()))
        if isinstance(value, types.MethodType):
            return inner(value.__func__, value.__self__)
        if isinstance(value, property):
            return inner(value.fget)
        if isinstance(value, type):
            if not self._is_users(value):
                return _library_name(value)
            return inner(value.__bases__, *self._members_of(value))
        if isinstance(value, types.FunctionType) and self._is_users(value):
            code = value.__code__
            return [list(_instructions(code)), *inner(*_arguments(value), *self._globals_used_by(value))]
        if inspect.getattr_static(value, "__wrapped__", None):  # as by `jax.jit` or `nn.compact`
            return self.describe(value.__wrapped__, depth + 1)
        if isinstance(value, types.FunctionType):
            # A library's function may hold the numbers that the user gave to its factory.
            given = [cell for cell in _closure(value) if isinstance(cell, int | float | str)]
            return [_library_name(value), *inner(*given)]
        if hasattr(type(value), "__array__") and hasattr(value, "shape"):
            return _array_digest(value)
        if dataclasses.is_dataclass(value):
            return inner(
                type(value), *(getattr(value, field.name, None) for field in dataclasses.fields(value))
            )
        if hasattr(value, "__dict__"):
            return inner(type(value), *sorted(vars(value).items()))
        return re.sub(r"0x[0-9a-fA-F]+", "", repr(value))

    def _is_users(self, value: Any) -> bool:
        """Tells whether a function, class or module is the user's own, and not a library's."""
        if isinstance(value, types.FunctionType):
            name, file = value.__globals__.get("__name__", ""), value.__code__.co_filename
        else:
            name = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
            module = value if isinstance(value, types.ModuleType) else sys.modules.get(name)
            file = getattr(module, "__file__", None) or ""
        package = name.partition(".")[0]
        if package in (self._package, "__main__"):
            return True
        return package not in sys.stdlib_module_names and not local_modules.is_installed(file)

    def _members_of(self, defined: type) -> Iterator[tuple[str, Any]]:
        """Yields what the user wrote into a class, and not what Python, a dataclass or Flax has added."""
        fields = dataclasses.fields(defined) if dataclasses.is_dataclass(defined) else ()
        for name, member in sorted(vars(defined).items()):
            member = getattr(member, "wrapped", member)  # Linen wraps a property
            if isinstance(member, types.FunctionType):
                code = getattr(inspect.unwrap(member), "__code__", member.__code__)
                is_generated = (
                    bool(fields) and code.co_name.startswith("__") and code.co_filename == "<string>"
                )
                is_given = self._is_users(inspect.unwrap(member)) or not name.startswith("__")
                is_written = is_given and (not is_generated or name == "__call__")
            else:
                is_written = not _OF_LIBRARIES.fullmatch(name)
            if is_written:
                yield name, member
        for field in fields:
            if not _OF_LIBRARIES.fullmatch(field.name):
                given = (field.default, field.default_factory)
                yield field.name, [value for value in given if value is not dataclasses.MISSING]

    def _globals_used_by(self, function: types.FunctionType) -> Iterator[Any]:
        """Yields the globals that a function reads, and what it may read of the user's own modules."""
        steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
        read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        attributes = {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
        used = [function.__globals__[name] for name in sorted(read & function.__globals__.keys())]
        modules = []
        for value in used:
            if isinstance(value, types.ModuleType) and self._is_users(value) and value not in modules:
                modules.append(value)
                used += [vars(value)[name] for name in sorted(attributes & vars(value).keys())]
        yield from used
        # A file that is imported only when the function runs is not in memory yet.
        folder = Path(function.__code__.co_filename).parent
        for name in (step.argval for step in steps if step.opname == "IMPORT_NAME"):
            if late := local_modules.module_files(folder, name):
                yield of_files(path for file in late for path in local_modules.local_files(file))


def _library_name(value: Any) -> str:
    """Names a library's function or class without its module, which a new release may change."""
    return f"{(value.__module__ or '').partition('.')[0]} {value.__qualname__}"


def _arguments(function: types.FunctionType) -> tuple[Any, ...]:
    """Gives the names of a function's parameters, their defaults, and the variables that it encloses."""
    code = function.__code__
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return names, function.__defaults__, function.__kwdefaults__, *_closure(function)


def _closure(function: types.FunctionType) -> list[Any]:
    contents = []
    for cell in function.__closure__ or ():
        try:
            contents.append(cell.cell_contents)
        except ValueError:  # a variable that is not assigned yet
            contents.append(None)
    return contents


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _instructions(code: types.CodeType) -> Iterator[str]:
    """Yields a function's bytecode as text, with that of the functions inside it."""
    for inner in _nested(code):
        for step in dis.get_instructions(inner):
            value = step.argval
            if isinstance(value, frozenset):
                value = sorted(map(repr, value))
            yield f"{step.opname} {'code' if isinstance(value, types.CodeType) else repr(value)}"


def _array_digest(array: Any) -> str:
    """Hashes an array of NumPy, JAX or PyTorch."""
    if hasattr(array, "detach"):
        array = array.detach().cpu().double()
    if "key<" in str(getattr(array, "dtype", "")):  # a random key of JAX, which NumPy cannot hold
        return repr(array)
    values = np.asarray(array)
    content = repr(values.tolist()).encode() if values.dtype == object else values.tobytes()
    return f"{values.shape} {hashlib.sha256(content).hexdigest()}"
