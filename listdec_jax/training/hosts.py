"""Lets several hosts take one decision, where each has a clock and a view of the disk of its own."""

import jax
import numpy as np
from jax.experimental import multihost_utils


def of_all_hosts(value: float) -> list[float]:
    """Gives each host's value, the first host's first. All hosts must call it at the same point."""
    if jax.process_count() == 1:
        return [value]
    # As two halves of a float64, which JAX would round to float32.
    halves = multihost_utils.process_allgather(np.array([value], np.float64).view(np.uint32))
    return np.ascontiguousarray(halves).view(np.float64).ravel().tolist()
