"""A folder of a user's Python files, which import each other as a script's neighbours do.

Each file is read once, and what runs is that text. So we know what ran, whatever is edited later.

Python keeps one module of each name. But two folders may each have their `utils.py`, so we keep each
folder's modules, and put them in place whenever its code runs.
"""

import contextlib
import importlib.util
import inspect
import re
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

# These names are never a neighbour's, even if the folder has such a file.
RESERVED = frozenset({"listdec_jax", "tfds_builders", "__main__", *sys.stdlib_module_names})
_INSTALLED = (
    *(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")),
    f"{Path(__file__).parents[1]}/",
)

_folders: dict[Path, "Folder"] = {}
_held: list[set[Path]] = []  # in `as_first_loaded`, the folders and files that are not loaded again


class Folder:
    """One version of a folder: the text of each file as we first read it, and the modules made of those."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.texts: dict[Path, bytes] = {}
        self.modules: dict[str, ModuleType] = {}  # a file that was run, and not imported, is under its path

    @classmethod
    def at(cls, path: Path) -> "Folder":
        """Gives the version that was loaded last."""
        return _folders.setdefault(path, cls(path))

    @classmethod
    def refreshed(cls, path: Path) -> "Folder":
        """Gives a new version if any file has been edited, so that its modules run anew."""
        folder = cls.at(path)
        if _held and path in _held[0]:
            return folder
        _hold(path)
        importlib.invalidate_caches()
        if all(file.is_file() and file.read_bytes() == text for file, text in folder.texts.items()):
            return folder
        for name, module in folder.modules.items():
            if sys.modules.get(name) is module:
                del sys.modules[name]
        del _folders[path]
        return cls.at(path)

    def read(self, file: Path) -> bytes:
        if file not in self.texts:
            self.texts[file] = file.read_bytes()
        return self.texts[file]

    def run(self, file: Path) -> ModuleType:
        """Runs one of the files as a script, though not as `__main__`."""
        name = str(file)
        if _held and file in _held[0]:
            return self.modules[name]
        module = ModuleType(name)
        loader = Loader(name, file, self)
        vars(module).update(__file__=name, __loader__=loader)
        sys.modules[name] = module  # where a dataclass looks for it
        try:
            with self.importable():
                loader.exec_module(module)
        finally:
            del sys.modules[name]
        self.modules[name] = module
        _hold(file)
        return module

    @contextlib.contextmanager
    def importable(self) -> Iterator[None]:
        """Lets the block import the folder's files, even if another folder's of the same names are loaded."""
        files, packages = self.path.glob("*.py"), self.path.glob("*/*.py")
        names = {*(file.stem for file in files), *(file.parent.name for file in packages)} - RESERVED

        def namesakes() -> dict[str, ModuleType]:
            found = {name: m for name, m in sys.modules.copy().items() if name.partition(".")[0] in names}
            return {name: module for name, module in found.items() if not is_installed(_place(module))}

        others = {name: sys.modules.pop(name) for name, m in namesakes().items() if not self._holds(m)}
        kept = {name: module for name, module in self.modules.items() if name.partition(".")[0] in names}
        sys.modules.update(kept | namesakes())
        finder = _Finder(self, names)
        sys.path.insert(0, str(self.path))
        sys.meta_path.insert(0, finder)
        try:
            yield
        finally:
            sys.meta_path.remove(finder)
            sys.path.remove(str(self.path))
            for name, module in namesakes().items():
                if self._holds(module):
                    self.modules[name] = module
                    if _place(module).endswith(".py") and Path(_place(module)).is_file():
                        self.read(Path(_place(module)))  # so that an edit shows, whoever imported it
            sys.modules.update(others)

    def _holds(self, module: ModuleType) -> bool:
        top = self.path / getattr(module, "__name__", "").partition(".")[0]
        return _place(module) == f"{top}.py" or Path(_place(module)).is_relative_to(top)


class Loader(SourceFileLoader):
    """Runs a file from its folder's text of it, and never from a cached `.pyc`, which may be stale."""

    def __init__(self, name: str, file: Path, folder: Folder) -> None:
        super().__init__(name, str(file))
        self.folder = folder

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.folder.read(Path(self.path)), self.path, "exec", dont_inherit=True)


class _Finder:
    """Has Python import a folder's files through our `Loader`."""

    def __init__(self, folder: Folder, names: set[str]) -> None:
        self._folder, self._names = folder, names

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.partition(".")[0] in self._names else None
        if not spec or type(spec.loader) is not SourceFileLoader or is_installed(spec.loader.path):
            return None
        spec.loader = Loader(name, Path(spec.loader.path), self._folder)
        return spec


@contextlib.contextmanager
def as_first_loaded() -> Iterator[None]:
    """Within the block, each file runs once. So a job has one version of the code from start to end."""
    _held.append(set())
    try:
        yield
    finally:
        _held.pop()


def _hold(path: Path) -> None:
    if _held:
        _held[0].add(path)


def namespace_of(defined: Any) -> dict[str, Any]:
    """Finds the globals of the module that defines a function or class. Several may have its name."""
    if isinstance(defined, type):
        # Flax's transforms make a subclass, in a module of their own.
        defined = next((base for base in defined.__mro__ if not base.__module__.startswith("flax.")), defined)
    name = getattr(defined, "__module__", None) or ""
    for function in functions_of(defined):
        if function.__globals__.get("__name__") == name:
            return function.__globals__
    namesakes = [folder.modules[name] for folder in _folders.values() if name in folder.modules]
    owners = (module for module in namesakes if vars(module).get(defined.__qualname__) is defined)
    module = next(owners, sys.modules.get(name) or next(iter(namesakes), None))
    return vars(module) if module else {}


def functions_of(defined: Any) -> Iterator[FunctionType]:
    """Yields a function, or a class's methods, as they were before any decorator wrapped them."""
    members = filter(inspect.isfunction, vars(defined).values()) if isinstance(defined, type) else [defined]
    return filter(inspect.isfunction, map(inspect.unwrap, list(members)))


def is_installed(file: str) -> bool:
    """Tells whether a file is of Python itself, of an installed library, or of this package."""
    return file.startswith(_INSTALLED) or bool(re.search(r"/(site|dist)-packages/", file))


def _place(module: ModuleType) -> str:
    """Returns a module's file, or its folder if it is a package without one."""
    return getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
