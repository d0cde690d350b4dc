"""Reads what a user's function or class is made of: its source, and the plain values that it reads."""

import ast
import contextlib
import inspect
import os
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from listdec_jax import user_code
from listdec_jax.provenance.statements import (
    Statement,
    TopLevel,
    bound_by,
    canonical,
    changed_when_run,
    parsed,
)
from listdec_jax.user_code import Source


class Definition(NamedTuple):
    """What a function or class is made of."""

    source: Any  # as JSON, or None if it has none
    members: list[Any]  # of a class that was made inside a function, which may have given it values
    read: dict[str, Any]  # the plain values, functions and classes that it reads from globals


def read(defined: Any, is_neighbours: bool = False) -> Definition:
    """Reads a definition. Of a neighbouring file's, we do not know which other functions of that file run."""
    source = user_code.source_of(defined)
    top_level = TopLevel(source.cells)
    name = defined.__code__.co_qualname if inspect.isfunction(defined) else defined.__qualname__
    # What was made inside a function, such as `get_config`, counts without that function's other statements.
    tree = parsed(source.cells[0] if source.file else source.own_cell)
    members = []
    if "<" not in name:
        own = _top_level_statements(name.partition(".")[0], top_level, source)
    elif inspect.isfunction(defined):
        own = _inner_function(defined.__code__, tree)
    else:
        own = _inner_class(name, tree)
        written = {name for (node,) in own for part in getattr(node, "body", ()) for name in bound_by(part)}
        members = [defined.__bases__, *map(vars(defined).get, sorted(written))]
    if not own:
        return Definition(None, [], {})
    used = top_level.used_by(own)
    nodes = _nodes(own, used)
    settled = used.keys() - set().union(*map(changed_when_run, tree.body if is_neighbours else nodes))
    values = dict(
        _read_from_globals(nodes, {key: source.namespace[key] for key in settled & source.namespace.keys()})
    )
    return Definition(_as_json(source, own, used), members, dict(sorted(values.items())))


def read_unloaded(source: Source, name: str) -> Any:
    """Gives the source of a top-level definition as `read` would, without running it."""
    top_level = TopLevel(source.cells)
    own = top_level.of(name)
    return _as_json(source, own, top_level.used_by(own)) if own else None


def is_plain(value: Any) -> bool:
    """Tells a number, a text or a tuple of them. An absolute path, which may move, is none."""
    if isinstance(value, tuple):
        return all(map(is_plain, value))
    if isinstance(value, str) and os.path.isabs(value):
        return False
    return isinstance(value, str | bytes | int | float | complex | np.number | None)


def _as_json(source: Source, own: list[Statement], used: dict[str, list[Statement]]) -> Any:
    neighbours = source.imported_by(_nodes(own, used))
    return [
        canonical(own),
        {name: canonical(statements) for name, statements in used.items() if statements},
        {name: canonical(parsed(module.cells[0])) for name, module in neighbours.items()},
    ]


def _nodes(own: list[Statement], used: dict[str, list[Statement]]) -> list[ast.AST]:
    return [node for statements in (own, *used.values()) for statement in statements for node in statement]


def _top_level_statements(name: str, top_level: TopLevel, source: Source) -> list[Statement]:
    """Gives a name's statements. In a notebook, the object at hand may be older than the latest of those."""
    latest, of_its_cell = top_level.of(name), TopLevel([source.own_cell]).of(name)
    is_latest = all(canonical(statement) in canonical(latest) for statement in of_its_cell)
    return latest if is_latest else of_its_cell


def _inner_function(code: CodeType, tree: ast.Module) -> list[Statement]:
    """Finds a function by its place. Of several lambdas on one line, it takes the innermost that holds it."""
    places = [(line, column or 0) for line, _, column, end in code.co_positions() if line and end]

    def is_it(node: Any) -> bool:
        first_line = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
        if (getattr(node, "name", "<lambda>"), first_line) != (code.co_name, code.co_firstlineno):
            return False
        start, end = (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)
        return not isinstance(node, ast.Lambda) or all(start <= place < end for place in places)

    found = [
        node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda) and is_it(node)
    ]
    return [(node,) for node in found[-1:]]


def _inner_class(qualified_name: str, tree: ast.Module) -> list[Statement]:
    nodes: list[ast.AST] = [tree]
    for name in qualified_name.replace(".<locals>", "").split("."):
        nodes = [inner for node in nodes for inner in ast.walk(node) if getattr(inner, "name", "") == name]
    return [(node,) for node in nodes if isinstance(node, ast.ClassDef)]


def _read_from_globals(nodes: list[ast.AST], values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yields each plain value or function that the code reads from globals, as `GAIN` or `args.gain`."""

    def value_of(node: ast.AST) -> Any:
        match node:
            case ast.Name(name) if not name.startswith("__"):
                value = values[name]
            case ast.Attribute(holder, name):
                value = getattr(value_of(holder), name)
            case ast.Subscript(holder, ast.Constant(key)):
                value = value_of(holder)[key]
            case _:
                raise LookupError
        is_library = inspect.ismodule(value) and user_code.is_installed(value.__file__ or "")
        if is_library or (hasattr(type(value), "__array__") and not is_plain(value)):
            raise LookupError
        return value

    for node in (inner for outer in nodes for inner in ast.walk(outer)):
        with contextlib.suppress(Exception):  # a property of the user's may raise anything
            value = value_of(node)
            if is_plain(tuple(value) if isinstance(value, list) else value):
                yield ast.unparse(node), value
            elif callable(value) and value.__name__:
                yield ast.unparse(node), inspect.unwrap(value)
