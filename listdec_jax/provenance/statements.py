"""Finds the top-level statements of a file or a notebook that a definition depends on, at any depth."""

import ast
import collections
import copy
from collections.abc import Iterable, Iterator
from typing import Any

Statement = tuple[ast.AST, ...]  # the heads of the `if`, `for` and `with` around it, and then itself

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_CHANGING_METHODS = ("add", "append", "clear", "extend", "insert", "pop", "setdefault", "update")


class TopLevel:
    """Holds, for each global name, the statements that make or change it.

    A file is one cell. In a notebook, a cell that makes a name anew replaces what earlier cells said of it.
    """

    def __init__(self, cells: Iterable[str | bytes]) -> None:
        self._by_name: dict[str, list[Statement]] = collections.defaultdict(list)
        for cell in cells:
            made_here: set[str] = set()
            for statement in _flattened(parsed(cell).body):
                made = bound_by(statement[-1])
                for name in made - made_here - _reads(statement[-1]) - {"*"}:
                    self._by_name[name].clear()
                made_here |= made
                for name in made | self._changed_by(statement[-1]):
                    self._by_name[name].append(statement)

    def of(self, name: str) -> list[Statement]:
        """Gives a name's statements. One that has run twice counts once."""
        return list({repr(canonical(each)): each for each in self._by_name.get(name, ())}.values())

    def used_by(self, statements: Iterable[Statement]) -> dict[str, list[Statement]]:
        """Gives the statements of every name that these read, directly or not, and those of `import *`."""
        found: dict[str, list[Statement]] = {}
        pending = ["*", *(name for statement in statements for node in statement for name in _reads(node))]
        while pending:
            if (name := pending.pop()) not in found:
                found[name] = self.of(name)
                pending += [read for statement in found[name] for node in statement for read in _reads(node)]
        return dict(sorted(found.items()))

    def _changed_by(self, node: ast.AST) -> set[str]:
        """Names what a statement changes in place, as `TABLE[0] = 1`, `f.defvjp(...)` or `@register` do."""
        changed = {_root(inner) for inner in _in_scope(node) if _is_stored_into(inner)}
        called = [node.value] if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call) else []
        for call in [*called, *getattr(node, "decorator_list", ())]:
            callee = call.func if isinstance(call, ast.Call) else call
            definitions = [statement[-1] for statement in self._by_name.get(_root(callee), ())]
            if any(isinstance(definition, ast.Import | ast.ImportFrom) for definition in definitions):
                continue  # a call into a library, such as the one that starts the training
            if isinstance(callee, ast.Name):
                changed.update(*map(changed_when_run, definitions))
            else:
                changed.add(_root(callee))
        return changed - {""}


def parsed(text: str | bytes) -> ast.Module:
    """Parses a file or a cell. A cell that never ran, for its syntax, is empty."""
    try:
        return ast.parse(text)
    except SyntaxError:
        return ast.Module([], [])


def canonical(node: Any) -> Any:
    """Gives a syntax tree as JSON, without its docstrings. Unlike `ast.dump`, every Python agrees."""
    if isinstance(node, list | tuple):
        return [canonical(item) for item in node if not _is_mere_text(item)]
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if not isinstance(node, ast.AST):
        return node
    fields = {name: canonical(value) for name, value in ast.iter_fields(node)}
    return [type(node).__name__, {name: value for name, value in fields.items() if value not in (None, [])}]


def changed_when_run(node: ast.AST) -> set[str]:
    """Names the globals that the functions in a statement may change, such as a table filled on first use."""
    changed: set[str] = set()
    for function in (inner for inner in ast.walk(node) if isinstance(inner, _FUNCTIONS)):
        for inner in ast.walk(function):
            if isinstance(inner, ast.Global):
                changed.update(inner.names)
            elif _is_stored_into(inner):
                changed.add(_root(inner))
            elif isinstance(inner, ast.Call) and isinstance(inner.func, ast.Attribute):
                changed.add(_root(inner.func) if inner.func.attr in _CHANGING_METHODS else "")
    return changed & _reads(node)


def bound_by(node: ast.AST) -> set[str]:
    """Names what a statement binds in the scope in which it stands."""
    names = set()
    for inner in _in_scope(node):
        if isinstance(inner, ast.Name) and not isinstance(inner.ctx, ast.Load):
            names.add(inner.id)
        elif isinstance(inner, _DEFINITIONS):
            names.add(inner.name)
        elif isinstance(inner, ast.alias):
            names.add(inner.asname or inner.name.partition(".")[0])
    return names


def _reads(node: ast.AST) -> set[str]:
    """Names what a piece of code takes from outside itself."""
    if isinstance(node, ast.Name):
        return {node.id} if isinstance(node.ctx, ast.Load) else set()
    names: set[str] = set().union(*map(_reads, ast.iter_child_nodes(node)))
    if isinstance(node, ast.AugAssign):
        return names | bound_by(node.target)
    if isinstance(node, ast.Global):
        return set(node.names)
    if isinstance(node, _COMPREHENSIONS):
        own = set().union(*(bound_by(loop.target) for loop in node.generators))
        return (names - own) | _reads(node.generators[0].iter)
    if isinstance(node, _FUNCTIONS):
        body = [node.body] if isinstance(node, ast.Lambda) else node.body
        own = {arg.arg for arg in ast.walk(node.args) if isinstance(arg, ast.arg)}.union(*map(bound_by, body))
        own -= {name for inner in ast.walk(node) if isinstance(inner, ast.Global) for name in inner.names}
        return (names - own).union(*map(_reads, [node.args, *getattr(node, "decorator_list", ())]))
    return names


def _flattened(nodes: Iterable[ast.AST], heads: Statement = ()) -> Iterator[Statement]:
    """Takes compound statements and imports apart, so that a part which is not used does not count."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from ((*heads, ast.Import([alias])) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((*heads, ast.ImportFrom(node.module, [alias], node.level)) for alias in node.names)
        elif isinstance(node, ast.If | ast.For | ast.While | ast.With | ast.Try | ast.ExceptHandler):
            blocks = [name for name in ("body", "handlers", "orelse", "finalbody") if name in node._fields]
            head = copy.copy(node)
            vars(head).update({name: [] for name in blocks})
            yield (*heads, head)
            for name in blocks:
                yield from _flattened(getattr(node, name), (*heads, head, ast.Constant(name)))
        else:
            yield (*heads, node)


def _in_scope(node: ast.AST) -> Iterator[ast.AST]:
    """Walks a statement, without entering the functions, classes and comprehensions in it."""
    yield node
    if not isinstance(node, (*_FUNCTIONS, ast.ClassDef, *_COMPREHENSIONS)):
        for child in ast.iter_child_nodes(node):
            yield from _in_scope(child)


def _is_stored_into(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load)


def _root(node: ast.AST) -> str:
    """Gives the name with which `a.b[0].c` begins, or "" for any other kind of expression."""
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return node.id if isinstance(node, ast.Name) else ""


def _is_mere_text(node: Any) -> bool:
    """Tells a docstring, and the `pass` that one may replace."""
    return isinstance(node, ast.Pass) or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
