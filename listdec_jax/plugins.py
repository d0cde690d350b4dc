"""How a model, a loss, a way of damage or a metric is named, found and called: ours and users' alike.

A component is given as one of our names, as "FILE.py:NAME", as "MODULE:NAME", or as the object itself.
"""

import contextlib
import difflib
import functools
import importlib
import inspect
import re
import runpy
import sys
import sysconfig
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from listdec_jax.errors import InputError, first_line
from listdec_jax.files import existing_file

_OUR_FOLDER = f"{Path(__file__).parent}/"
_REFERENCE = re.compile(r"(.+\.py|[\w.]+):([A-Za-z_][\w.]*)")


def is_users(component: Any) -> bool:
    return bool(_REFERENCE.fullmatch(component)) if isinstance(component, str) else callable(component)


def resolve(component: Any, ours: Mapping[str, Any], kind: str) -> Any:
    """The object. A value of `ours` may be a reference too, which is then imported only when it is used."""
    found = ours.get(component, component) if isinstance(component, str) else component
    if not is_users(found):
        raise InputError(f"{kind} must be one of {', '.join(ours)}, or FILE.py:NAME, not {component!r}")
    if not isinstance(found, str):
        return found
    place, _, name = found.rpartition(":")
    with blamed_on(found):
        names = run_file(Path(place)) if place.endswith(".py") else vars(importlib.import_module(place))
        first, *attributes = name.split(".")
        if first not in names:
            raise InputError(f"{place} defines no {first}{suggestion(first, names)}")
        if not callable(found := functools.reduce(getattr, attributes, names[first])):
            raise InputError(f"{component} is a {type(found).__name__}, not a function or class")
    return found


def run_file(path: Path) -> dict[str, Any]:
    """A Python file's globals. As a script can, it may import the files beside it."""
    file = existing_file(path.expanduser()).absolute()
    sys.path.insert(0, str(file.parent))
    try:
        return runpy.run_path(str(file), run_name=str(file))
    finally:
        sys.path.remove(str(file.parent))


def reference_to(component: Any) -> str:
    """What `resolve` finds it by, if it was defined in a file."""
    if isinstance(component, str):
        return component
    if isinstance(component, functools.partial):
        return reference_to(component.func)
    named = component if hasattr(component, "__qualname__") else type(component)
    module = sys.modules.get(named.__module__)
    is_a_script = module and not module.__package__ and getattr(module, "__file__", None)
    return f"{is_a_script or named.__module__}:{named.__qualname__}"


def describe(component: Any) -> str:
    """Its reference without folders, which is the same on every host."""
    return Path(reference_to(component)).name


def source_of(component: Any) -> str:
    """Empty where Python has none."""
    try:
        return inspect.getsource(component.func if isinstance(component, functools.partial) else component)
    except (OSError, TypeError):
        return ""


def parameters_of(function: Callable[..., Any]) -> Collection[str]:
    return inspect.signature(function).parameters.keys()


def call(
    function: Callable[..., Any], offered: Mapping[str, Any], options: Mapping[str, Any] | None = None
) -> Any:
    """Passes all the user's `options`, and those of the `offered` arguments that `function` has names for."""
    parameters, options, name = inspect.signature(function).parameters, options or {}, describe(function)
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()):
        wanted = dict(offered)
    else:
        wanted = {key: value for key, value in offered.items() if key in parameters}
        if unknown := [key for key in options if key not in parameters]:
            raise InputError(f"{name} has no option {unknown[0]}{suggestion(unknown[0], parameters)}")
    for key, parameter in parameters.items():
        required = parameter.default is parameter.empty and not str(parameter).startswith("*")
        if required and key not in wanted and key not in options:
            raise InputError(
                f"{name} needs {key}, which is neither an option nor one of {', '.join(offered)}"
            )
    with blamed_on(name):
        return function(**wanted | dict(options))


@contextlib.contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """A fault in a component comes out as one line; a notebook shows the rest, as its cause."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {first_line(error)}"
        raise InputError(f"{name} failed: {cause}{_place_of(error)}") from error


def _place_of(error: Exception) -> str:
    """Gives the innermost line of the user's own code that led to an error, or else of a library's."""
    frames = traceback.extract_tb(error.__traceback__)
    called = [frame for frame in frames if not frame.filename.startswith(("<frozen", _OUR_FOLDER))]
    libraries = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    own = [frame for frame in called if not frame.filename.startswith(libraries)]
    if isinstance(error, SyntaxError) or not called:  # a SyntaxError names its place itself
        return ""
    frame = (own or called)[-1]
    return f" ({frame.filename}, line {frame.lineno})"


def suggestion(name: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(name, known, 1)
    return f"; did you mean {near[0]}?" if near else ""
