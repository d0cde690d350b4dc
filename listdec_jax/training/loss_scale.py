"""Dynamic loss scaling (Micikevicius et al. 2018), without which small gradients vanish in float16."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

LossScale = dict[str, Any]  # the "factor", and "steady_steps": the steps since it last changed

_FIRST_FACTOR = 2.0**15  # the largest power of two that float16 holds
_LARGEST_FACTOR = 2.0**24  # lifts a gradient as small as float16's smallest number to 1
_STEPS_TO_DOUBLE = 1000  # so that trying a larger factor wastes at most one step in this many


def loss_scale(factor: float = _FIRST_FACTOR, steady_steps: int = 0) -> LossScale:
    """Makes the loss scale's part of a training state."""
    return {"factor": np.float32(factor), "steady_steps": np.int32(steady_steps)}


def adjusted(scale: LossScale, finite: jax.Array) -> LossScale:
    """Returns the next step's scale: halved after an overflow, and doubled after many steps without one."""
    steady_steps = jnp.where(finite, scale["steady_steps"] + 1, 0)
    growth = jnp.where(steady_steps == _STEPS_TO_DOUBLE, 2.0, 1.0)
    change = jnp.where(finite, growth, 0.5)
    return {
        "factor": jnp.clip(scale["factor"] * change, 1, _LARGEST_FACTOR),
        "steady_steps": steady_steps % _STEPS_TO_DOUBLE,
    }
