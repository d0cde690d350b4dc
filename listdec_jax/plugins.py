"""Finding, calling and naming a user's component: a model, a loss, a kind of damage or a metric.

A component is given as the object itself, or as a reference: "FILE.py:NAME" or "MODULE:NAME". An error in it
becomes one line. Our own code is never called through here, so an error in ours keeps its traceback.
"""

import contextlib
import difflib
import functools
import importlib
import inspect
import re
import runpy
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from listdec_jax import local_modules
from listdec_jax.errors import InputError, first_line
from listdec_jax.files import existing_file

_OUR_FOLDER = f"{Path(__file__).parent}/"
_REFERENCE = re.compile(r"(.+\.py|[\w.]+):([A-Za-z_][\w.]*)")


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
    with blamed_on(component):
        loaded = _load(component)
    if not callable(loaded):
        raise InputError(f"{component} is a {type(loaded).__name__}, not a function or class")
    return loaded


def is_users(component: Any) -> bool:
    """Tells whether a component is a user's own: a reference or an object, and not a plain name."""
    return bool(_REFERENCE.fullmatch(component)) if isinstance(component, str) else callable(component)


def _load(reference: str) -> Any:
    """Runs the file or imports the module of a reference, and looks up its name, which may be dotted."""
    place, _, name = reference.rpartition(":")
    defined = run_file(Path(place)) if place.endswith(".py") else vars(importlib.import_module(place))
    first, *attributes = name.split(".")
    if first not in defined:
        raise InputError(f"{place} defines no {first}{suggestion(first, defined)}")
    return functools.reduce(getattr, attributes, defined[first])


def run_file(path: Path) -> dict[str, Any]:
    """Runs a Python file and returns its globals. Like a script, it may import the files beside it."""
    file = existing_file(path.expanduser()).absolute()
    local_modules.forget_if_edited(file.parent)
    with local_modules.importing_from(file.parent):
        return runpy.run_path(str(file), run_name=str(file))


def call(
    function: Callable[..., Any], offered: Mapping[str, Any], options: Mapping[str, Any] | None = None
) -> Any:
    """Calls a component with its `arguments_for`, and returns its result."""
    arguments = arguments_for(function, offered, options)
    with blamed_on(function):
        return function(**arguments)


def arguments_for(
    function: Callable[..., Any], offered: Mapping[str, Any], options: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Picks the arguments that a component asks for, and refuses one that lacks any.

    Args:
      function: The component.
      offered: The arguments that we can supply. It gets those that it has parameters for.
      options: The user's own arguments. It must take them all.
    """
    name = describe(function)
    options = options or {}
    parameters = _parameters(function)
    takes_any_keyword = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    unknown = [key for key in options if key not in parameters]
    if unknown and not takes_any_keyword:
        raise InputError(f"{name} has no option {unknown[0]}{suggestion(unknown[0], parameters)}")

    arguments = {key: value for key, value in offered.items() if takes_any_keyword or key in parameters}
    arguments.update(options)
    for key, parameter in parameters.items():
        if _is_required(parameter) and key not in arguments:
            raise InputError(
                f"{name} needs {key}, which is neither an option nor one of {', '.join(offered)}"
            )
    return arguments


def _is_required(parameter: inspect.Parameter) -> bool:
    is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    return parameter.default is parameter.empty and not is_variadic


def parameters_of(function: Callable[..., Any]) -> Collection[str]:
    try:
        return _parameters(function).keys()
    except ValueError:  # some functions that are written in C do not say
        return ()


def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    if not isinstance(function, type):
        return inspect.signature(function).parameters
    # A metaclass, such as NNX's, may hide those of `__init__`.
    _, *after_self = inspect.signature(function.__init__).parameters.items()  # type: ignore[misc]
    return {} if function.__init__ is object.__init__ else dict(after_self)  # type: ignore[misc]


def reference_to(component: Any) -> str:
    """Returns the reference by which `resolve` finds a component again, if a file defines it."""
    if isinstance(component, str):
        return component
    if isinstance(component, functools.partial):
        return reference_to(component.func)
    named = component if hasattr(component, "__qualname__") else type(component)
    module = local_modules.module_of(named)
    is_outside_a_package = module is not None and not module.__package__
    script = getattr(module, "__file__", None) if is_outside_a_package else None
    return f"{script or named.__module__}:{named.__qualname__}"


def describe(component: Any) -> str:
    """Names a component by its reference without folders, which is the same on every host."""
    return Path(reference_to(component)).name


def source_of(component: Any) -> str:
    """Returns a component's source code, or "" if Python cannot find it."""
    try:
        return inspect.getsource(component.func if isinstance(component, functools.partial) else component)
    except (OSError, TypeError):
        return ""


@contextlib.contextmanager
def blamed_on(component: Any) -> Iterator[None]:
    """Runs a block of a component's code, and turns any error into a one-line `InputError` that names it.

    The original error stays attached as its cause, so a notebook still shows the whole traceback. The code
    may import the files beside its own.
    """
    file = Path(reference_to(component).rpartition(":")[0]).expanduser()
    is_a_file = file.suffix == ".py" and not local_modules.is_installed(str(file))
    try:
        with local_modules.importing_from(file.absolute().parent) if is_a_file else contextlib.nullcontext():
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {first_line(error)}"
        name = component if isinstance(component, str) else describe(component)
        raise InputError(f"{name} failed: {cause}{_place_of(error)}") from error


def _place_of(error: Exception) -> str:
    """Names the innermost line of the user's own code that led to an error, or else of a library's."""
    if isinstance(error, SyntaxError):  # its message names the place
        return ""
    stack = traceback.extract_tb(error.__traceback__)
    not_ours = [entry for entry in stack if not entry.filename.startswith(("<frozen", _OUR_FOLDER))]
    if not not_ours:
        return ""
    users = [entry for entry in not_ours if not local_modules.is_installed(entry.filename)]
    innermost = (users or not_ours)[-1]
    return f" ({innermost.filename}, line {innermost.lineno})"


def suggestion(name: str, known: Collection[str], likeness: float = 0.6) -> str:
    """Returns "; did you mean ...?" for the end of a message, or "" if no known name is close."""
    close = difflib.get_close_matches(name, known, n=1, cutoff=likeness)
    return f"; did you mean {close[0]}?" if close else ""
