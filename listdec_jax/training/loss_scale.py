"""Dynamic loss scaling (Micikevicius et al. 2018): small gradients would vanish in float16."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

LossScale = dict[str, Any]

_STEPS_TO_DOUBLE = 1000
_LARGEST = 2.0**24


def loss_scale(factor: float = 2.0**15, steady_steps: int = 0) -> LossScale:
    return {"factor": np.float32(factor), "steady_steps": np.int32(steady_steps)}


def adjusted(scale: LossScale, finite: jax.Array) -> LossScale:
    """Halved after an overflow, and doubled after many steps without one."""
    steady = jnp.where(finite, scale["steady_steps"] + 1, 0)
    change = jnp.where(finite, jnp.where(steady == _STEPS_TO_DOUBLE, 2.0, 1.0), 0.5)
    return {
        "factor": jnp.clip(scale["factor"] * change, 1, _LARGEST),
        "steady_steps": steady % _STEPS_TO_DOUBLE,
    }
