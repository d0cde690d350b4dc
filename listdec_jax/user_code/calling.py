"""Calls a user's component with the arguments that it names. An error in it becomes one line.

Our own code is never called through here, so an error in ours keeps its traceback.
"""

import contextlib
import inspect
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from listdec_jax.errors import InputError, first_line, suggestion
from listdec_jax.user_code.folders import Folder, is_installed
from listdec_jax.user_code.names import describe, reference_to

_OUR_FOLDER = f"{Path(__file__).parents[1]}/"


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


@contextlib.contextmanager
def blamed_on(component: Any) -> Iterator[None]:
    """Runs a block of a component's code, and turns any error into a one-line `InputError` that names it.

    The original error stays attached as its cause, so a notebook still shows the whole traceback. The code
    may import the files beside its own.
    """
    file = Path(reference_to(component).rpartition(":")[0]).expanduser()
    # A reference is yet to be loaded, and its folder may then be another version.
    is_a_file = not isinstance(component, str) and file.suffix == ".py" and not is_installed(str(file))
    try:
        with Folder.at(file.absolute().parent).importable() if is_a_file else contextlib.nullcontext():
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
    users = [entry for entry in not_ours if not is_installed(entry.filename)]
    innermost = (users or not_ours)[-1]
    return f" ({innermost.filename}, line {innermost.lineno})"
