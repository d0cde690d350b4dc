"""A component's source text as it was when it was loaded, and that of the user's modules which it imports."""

import ast
import inspect
import linecache
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from listdec_jax.errors import InputError
from listdec_jax.user_code.folders import RESERVED, Folder, Loader, functions_of, is_installed, namespace_of

_FIRST_SEEN = "__source_as_first_seen__"  # among the globals of a module that Python imported by itself


@dataclass(frozen=True)
class Source:
    """The text of a module.

    Attributes:
      cells: A file's text, or else a notebook's cells in the order in which they ran.
      folder: Where it looks first for what it imports.
      file: Its file, if it has one.
      package: The package that it is in, or "".
      namespace: Its globals, if it has run.
      own_cell: In a notebook, the cell that defined what was asked for. A later one may define it anew.
    """

    cells: tuple[str | bytes, ...]
    folder: Folder
    file: Path | None = None
    package: str = ""
    namespace: dict[str, Any] = field(default_factory=dict)
    own_cell: str = ""

    def imported_by(self, nodes: Iterable[ast.AST]) -> dict[str, "Source"]:
        """Finds, by name, the user's modules that these parts of it import, directly or not."""
        found: dict[str, Source] = {}
        pending = [name for node in nodes for name in _imports_in(node, self.package)]
        while pending:
            for name, file in self._files_of(pending.pop()):
                if name not in found and file != self.file:
                    package = name if file.name == "__init__.py" else name.rpartition(".")[0]
                    found[name] = Source((self._text_of(name, file),), self.folder, file, package)
                    pending += _imports_in(ast.parse(found[name].cells[0]), package)
        return dict(sorted(found.items()))

    def _files_of(self, name: str) -> Iterator[tuple[str, Path]]:
        """Yields the modules that `import NAME` would run, unless they are a library's. It runs none."""
        parts = name.split(".")
        if parts[0] in RESERVED:
            return
        places = [Path(entry).absolute() for entry in sys.path]
        places = [p for p in places if not is_installed(f"{p}/") and not any(p.glob("*.dist-info"))]
        # A component's own package is the user's, even if pip has installed it.
        if parts[0] == self.package.partition(".")[0] or not is_installed(f"{self.folder.path}/"):
            places.insert(0, self.folder.path)
        for depth, part in enumerate(parts, 1):
            options = (file for p in places for file in (p / part / "__init__.py", p / f"{part}.py"))
            file = next((file for file in options if file in self.folder.texts or file.is_file()), None)
            if file:
                yield ".".join(parts[:depth]), file
            places = [place / part for place in places]

    def _text_of(self, name: str, file: Path) -> bytes:
        for module in (self.folder.modules.get(name), sys.modules.get(name)):
            if module and vars(module).get("__file__") == str(file):
                return _text_as_loaded(vars(module))
        return self.folder.read(file)  # which is what a later import will run


def source_of(defined: Any) -> Source:
    """Gives the source of the module that defines a function or class. It has no cells if Python has none."""
    namespace = namespace_of(defined)
    file = Path(namespace.get("__file__") or "").absolute()
    loader = namespace.get("__loader__")
    if not isinstance(loader, Loader) and (file.suffix != ".py" or not file.is_file()):
        own_cell = _cell_of(defined)
        cells = namespace.get("_ih") or [*_cached_cells(), own_cell]  # IPython's history
        return Source(tuple(filter(None, cells)), Folder.refreshed(Path.cwd()), None, "", namespace, own_cell)
    package = namespace.get("__package__") or ""
    root = file.parents[len(package.split(".")) if package else 0]
    text = _text_as_loaded(namespace)
    folder = loader.folder if isinstance(loader, Loader) else Folder.refreshed(root)
    return Source((text,), folder, file, package, namespace)


def _text_as_loaded(namespace: dict[str, Any]) -> bytes:
    """Gives a module's text. If we did not load it, it is the text that we first saw, until a reload."""
    file, loader, spec = Path(namespace["__file__"]), namespace.get("__loader__"), namespace.get("__spec__")
    if isinstance(loader, Loader):
        return loader.folder.read(file)
    if _FIRST_SEEN not in namespace or namespace[_FIRST_SEEN][0] is not spec:
        text = file.read_bytes()
        if type(loader) is SourceFileLoader and not is_installed(str(file)) and not _has_run(text, namespace):
            raise InputError(f"{file} has been edited since Python loaded it; reload it, or start again")
        namespace[_FIRST_SEEN] = spec, text
    return namespace[_FIRST_SEEN][1]


def _has_run(text: bytes, namespace: dict[str, Any]) -> bool:
    """Tells whether a module's functions and methods are those of this text."""
    file = namespace["__file__"]
    try:
        codes = [compile(text, file, "exec", dont_inherit=True)]
    except SyntaxError:
        return False
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    written = {code.co_qualname for code in codes}  # a reload leaves behind what the file no longer has
    defined = [value for value in namespace.values() if inspect.isfunction(value) or isinstance(value, type)]
    running = (function.__code__ for value in defined for function in functions_of(value))
    return all(code in codes for code in running if code.co_filename == file and code.co_qualname in written)


def _cell_of(defined: Any) -> str:
    """Gives the text in which a function or class was written, if that is no file."""
    names = (function.__code__.co_filename for function in functions_of(defined))
    texts = ("".join(linecache.getlines(name)) for name in names if not is_installed(name))
    is_of_dash_c = defined.__module__ == "__main__" and sys.argv[0] == "-c"  # the script of `python -c`
    return next(filter(None, texts), sys.orig_argv[-len(sys.argv)] if is_of_dash_c else "")


def _cached_cells() -> list[str]:
    """Gives the texts that a notebook has left in `linecache`. Unlike a file's, they have no time."""
    entries: list[Any] = list(linecache.cache.values())
    return ["".join(entry[2]) for entry in entries if len(entry) == 4 and entry[1] is None]


def _imports_in(node: ast.AST, package: str) -> Iterator[str]:
    """Yields the full name of each module that a piece of code may import."""
    for inner in ast.walk(node):
        if isinstance(inner, ast.Import):
            yield from (alias.name for alias in inner.names)
        elif isinstance(inner, ast.ImportFrom):
            start = package.rsplit(".", inner.level - 1)[0] if inner.level else ""
            yield from (".".join(filter(None, (start, inner.module, alias.name))) for alias in inner.names)
