"""Checks that a user's network gives a window one score or map, whatever its rivals and its luck."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax import user_code
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.models.flax_apis import IS_RANDOM, USE_A_SWITCH, Mode
from listdec_jax.models.user import Wrapper
from listdec_jax.models.variables import is_continuous

# Four trials, each a batch of four of the six test windows. The second differs from the first in its seed.
_BATCHES = np.array([[0, 1, 2, 3], [0, 1, 2, 3], [0, 1, 4, 5], [3, 2, 1, 0]])
_SEEDS = np.array([0, 1, 0, 0])
_BRIGHTEST = np.array([256, 160, 30, 60, 256, 220])  # of each window
_MOST_DRAWS = 8
# As shares of the largest score. In another row of a batch, 16-bit arithmetic may round differently.
_TOLERANCE, _TOLERANCE_IF_MOVED = 1e-4, 3e-2


def check_scores(model: Wrapper, params: Params | None = None) -> None:
    """Refuses a network whose scores depend on chance, or on the rest of their batch. Compiles one program.

    Without `params`, it tries weights such as a training starts with.
    """

    def scores_of(params: Params | None, draw: int, trials: Any) -> jax.Array:
        if params is None:
            params = model.initial_params(jax.random.key(draw))
            trained = params["variables"].get("params", {})
            params = {"variables": params["variables"] | {"params": jax.tree.map(_without_zeros, trained)}}

        def score(trial: Any) -> jax.Array:
            seed, pixels, previous = trial
            return model.run(params, Mode(key=jax.random.key(seed)), pixels, previous)[0]

        return jax.lax.map(score, trials)

    trials = _SEEDS, *model.noise_input(_windows)
    compiled = jax.jit(scores_of)
    for draw in range(1 if params else _MOST_DRAWS):
        first, reseeded, with_other_rivals, moved = np.asarray(compiled(params, draw, trials))
        if (first[0] != first[1]).any():  # or else these weights show nothing, as behind a ReLU that is shut
            break

    def differ(a: np.ndarray, b: np.ndarray, tolerance: float = _TOLERANCE) -> bool:
        return bool((np.abs(a - b) > tolerance * np.abs(first).max()).any())

    name = user_code.describe(model.network)
    if differ(first, reseeded):
        raise InputError(f"{name} {IS_RANDOM}")
    if differ(first[:2], with_other_rivals[:2]) or differ(first, moved[::-1], _TOLERANCE_IF_MOVED):
        raise InputError(
            f"{name} gives a window a score that depends on the rest of its batch; use batch statistics, "
            f"such as BatchNorm's, in training only, which you can tell by {USE_A_SWITCH}"
        )


def _windows(side: int, seed: int) -> np.ndarray:
    """Makes the trials' (4, 4, side, side, 3) pixels."""
    shape = (len(_BRIGHTEST), side, side, 3)
    return (
        np.random.default_rng(seed)
        .integers(_BRIGHTEST[:, None, None, None], size=shape)
        .astype(np.uint8)[_BATCHES]
    )


def _without_zeros(weights: jax.Array) -> jax.Array:
    """A layer that starts at zero would hide all that lies before it."""
    if not is_continuous(weights):
        return weights
    return jnp.where(weights == 0, 0.1 * jnp.cos(jnp.arange(weights.size)).reshape(weights.shape), weights)
