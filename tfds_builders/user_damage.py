"""Fingerprints a user's own function for damaging packets, and carries it to the worker processes."""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Mapping
from typing import Any

import cloudpickle
import numpy as np

from listdec_jax import plugins
from listdec_jax.video.encode import encode
from listdec_jax.video.frame import Frame
from tfds_builders.damage import DAMAGE, users_packets

# A function is tried on a packet of noise. These values are part of the fingerprints of existing builds.
_TRIAL_PLANE_SIDES = (64, 32, 32)
_TRIAL_QP = 32
_TRIAL_CANDIDATES = 8
_DIGEST_DIGITS = 16


def damage_digest(damage: Any, options: Mapping[str, Any] | None = None) -> str:
    """Hashes a function's source and what it does to one packet, which covers the globals that it reads."""
    function = plugins.resolve(damage, "flips", DAMAGE)
    rng = np.random.default_rng(0)
    noise = Frame(*(rng.integers(256, size=(side, side), dtype=np.uint8) for side in _TRIAL_PLANE_SIDES))
    (picture,) = encode([noise], _TRIAL_QP)
    slice_unit = picture[-1]
    damaged = users_packets(function, slice_unit, _TRIAL_CANDIDATES, rng, options)
    text = repr([plugins.source_of(function), damaged])
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_DIGITS]


class Portable:
    """Wraps a user's function so that it unpickles as itself, even where its file cannot be imported."""

    def __init__(self, damage: Any) -> None:
        function = plugins.resolve(damage, "flips", DAMAGE)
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
