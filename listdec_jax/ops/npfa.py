"""Neighbourhood-based patch fidelity aggregation."""

import functools

import jax

AGGREGATIONS = ("minimum", "average", "squared_error")


@functools.partial(jax.jit, static_argnames=("patches", "aggregation"))
def npfa(scores: jax.Array, patches: int = 7, aggregation: str = "minimum") -> jax.Array:
    """Zhang et al. 2024, Eq. 1, for every super-patch of `patches` x `patches` patch scores.

    (..., R, C) to (..., R - patches + 1, C - patches + 1). A smaller grid is one super-patch.
    """
    rows, columns = (min(patches, side) for side in scores.shape[-2:])
    window, strides = (1,) * (scores.ndim - 2) + (rows, columns), (1,) * scores.ndim

    def mean(values: jax.Array) -> jax.Array:
        return jax.lax.reduce_window(values, 0.0, jax.lax.add, window, strides, "VALID") / (rows * columns)

    if aggregation == "minimum":
        return jax.lax.reduce_window(scores, float("inf"), jax.lax.min, window, strides, "VALID")
    if aggregation == "average":
        return mean(scores)
    if aggregation == "squared_error":
        return 1 - mean((1 - scores) ** 2)
    raise ValueError(f"aggregation must be one of {AGGREGATIONS}, not {aggregation!r}")
