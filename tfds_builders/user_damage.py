"""A user's way of damaging a packet: knowing it again, and taking it to the workers."""

import contextlib
import hashlib
import pickle
import sys
from typing import Any

import cloudpickle
import numpy as np

from listdec_jax import plugins
from listdec_jax.video.encode import encode
from listdec_jax.video.frame import Frame
from tfds_builders.damage import DAMAGE, damaged_packets


def damage_digest(damage: Any) -> str:
    """Of its source and of what it does to one packet, which also covers the globals that it reads."""
    function, rng = plugins.resolve(damage, DAMAGE, "flips"), np.random.default_rng(0)
    noise = Frame(*(rng.integers(256, size=(side, side), dtype=np.uint8) for side in (64, 32, 32)))
    (picture,) = encode([noise], 32)
    wrong = damaged_packets(function, picture[-1], 8, rng)
    return hashlib.sha256(repr([plugins.source_of(function), wrong]).encode()).hexdigest()[:16]


class Portable:
    """Unpickles as the function itself, in a process that could not import the user's file."""

    def __init__(self, damage: Any) -> None:
        function = plugins.resolve(damage, DAMAGE, "flips")
        module = sys.modules.get(getattr(function, "func", function).__module__)
        with contextlib.ExitStack() as stack:
            if module and not module.__package__ and module.__name__ != "__main__":
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            self._pickled = cloudpickle.dumps(function)

    def __call__(self, **arguments: Any) -> Any:
        return plugins.call(pickle.loads(self._pickled), arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._pickled,)
