"""Carries a user's function to worker processes."""

import contextlib
import pickle
import sys
from typing import Any

import cloudpickle


class Portable:
    """Wraps a user's function so that it unpickles as itself, even where its file cannot be imported."""

    def __init__(self, function: Any) -> None:
        unwrapped = getattr(function, "func", function)  # if it is a `functools.partial`
        module = sys.modules.get(unwrapped.__module__)
        with contextlib.ExitStack() as stack:
            # Only a lone file needs this: workers import packages, and cloudpickle copies __main__ anyway.
            if module and not module.__package__ and module.__name__ != "__main__":
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            self._pickled = cloudpickle.dumps(function)
        self.__wrapped__ = function  # whose signature `inspect` then gives as ours

    def __call__(self, **arguments: Any) -> Any:
        return self.__wrapped__(**arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._pickled,)
