"""The Python files that lie beside a user's own, and which it imports as a script would.

Python keeps one module of each name. But two folders may each have their `utils.py`, so we keep each
folder's modules, and put them in place whenever its code runs.
"""

import ast
import contextlib
import importlib
import re
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

_OUR_PACKAGES = ("listdec_jax", "tfds_builders")
_INSTALLED = (
    *(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")),
    f"{Path(__file__).parent}/",
)

_modules: dict[Path, dict[str, ModuleType]] = {}  # by their folder
_versions: dict[str, tuple[int, int] | None] = {}  # of each one's file, when we first saw it loaded


@contextlib.contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Lets the block import a folder's files, even if another folder's of the same names are loaded."""
    names = {path.stem for path in folder.glob("*.py")} | {
        path.parent.name for path in folder.glob("*/__init__.py")
    }
    names -= {*_OUR_PACKAGES, *sys.stdlib_module_names, "__main__"}

    def loaded() -> dict[str, ModuleType]:
        namesakes = {
            name: module for name, module in sys.modules.copy().items() if name.partition(".")[0] in names
        }
        return {name: module for name, module in namesakes.items() if not is_installed(_place(module))}

    others = {
        name: sys.modules.pop(name) for name, module in loaded().items() if not _lies_in(module, folder)
    }
    sys.modules.update(_modules.get(folder, {}) | loaded())
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        _modules[folder] = {name: module for name, module in loaded().items() if _lies_in(module, folder)}
        for module in _modules[folder].values():
            _versions.setdefault(_place(module), _version(module))
        sys.modules.update(others)


def forget_if_edited(folder: Path) -> None:
    """Has a folder's modules run anew at their next import, if the file of any has changed."""
    modules = _modules.get(folder, {})
    if any(_versions.get(_place(module)) != _version(module) for module in modules.values()):
        for name, module in _modules.pop(folder).items():
            _versions.pop(_place(module), None)
            if sys.modules.get(name) is module:
                del sys.modules[name]
    importlib.invalidate_caches()


def module_of(defined: Any) -> ModuleType | None:
    """Finds the module that defines a function or class, among all that have its module's name."""
    name = getattr(defined, "__module__", "")
    namesakes = (modules[name] for modules in _modules.values() if name in modules)
    owners = (module for module in namesakes if vars(module).get(defined.__qualname__) is defined)
    return next(owners, sys.modules.get(name))


def is_installed(file: str) -> bool:
    """Tells whether a file is of Python itself, of an installed library, or of this package."""
    return file.startswith(_INSTALLED) or bool(re.search(r"/(site|dist)-packages/", file))


def local_files(file: Path) -> list[Path]:
    """Lists a Python file, and all that it imports from its own folder, directly or not."""
    found = [file]
    for path in found:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            else:
                names = [node.module or ""] if isinstance(node, ast.ImportFrom) and not node.level else []
            for name in names:
                found += [path for path in module_files(file.parent, name) if path not in found]
    return found


def module_files(folder: Path, name: str) -> list[Path]:
    """Lists the files of the module or package that `import NAME` finds in a folder, if it is there."""
    top = name.partition(".")[0]
    if not top or top in _OUR_PACKAGES:
        return []
    return [*folder.glob(f"{top}.py"), *sorted(folder.glob(f"{top}/**/*.py"))]


def _place(module: ModuleType) -> str:
    """Returns a module's file, or its folder if it is a package without one."""
    return getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")


def _lies_in(module: ModuleType, folder: Path) -> bool:
    top = getattr(module, "__name__", "").partition(".")[0]
    return _place(module) == f"{folder / top}.py" or Path(_place(module)).is_relative_to(folder / top)


def _version(module: ModuleType) -> tuple[int, int] | None:
    file = Path(_place(module))
    return (file.stat().st_mtime_ns, file.stat().st_size) if file.is_file() else None
