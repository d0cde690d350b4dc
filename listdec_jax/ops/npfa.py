"""Scores a super-patch from its patches, by neighbourhood-based patch fidelity aggregation (NPFA)."""

import functools

import jax

AGGREGATIONS = ("minimum", "average", "squared_error")


@functools.partial(jax.jit, static_argnames=("patches", "aggregation"))
def npfa(scores: jax.Array, patches: int = 7, aggregation: str = "minimum") -> jax.Array:
    """Combines the patch scores within every super-patch (Zhang et al. 2024, Eq. 1).

    Args:
        scores: (..., rows, columns) scores of patches, where 1 is the best.
        patches: The side of a super-patch, in patches. The paper's 7 patches of 32 pixels make MANIQA's
            224. Along an axis with fewer patches, a super-patch takes them all.
        aggregation: "minimum", "average", or "squared_error", which is 1 - mean((1 - score) ** 2).

    Returns:
        (..., rows - patches + 1, columns - patches + 1) scores, of super-patches that are one patch apart.

    Raises:
        ValueError: If `aggregation` is none of the three.
    """
    rows, columns = (min(patches, side) for side in scores.shape[-2:])
    window = (1,) * (scores.ndim - 2) + (rows, columns)
    strides = (1,) * scores.ndim

    def mean(values: jax.Array) -> jax.Array:
        return jax.lax.reduce_window(values, 0.0, jax.lax.add, window, strides, "VALID") / (rows * columns)

    if aggregation == "minimum":
        return jax.lax.reduce_window(scores, float("inf"), jax.lax.min, window, strides, "VALID")
    if aggregation == "average":
        return mean(scores)
    if aggregation == "squared_error":
        return 1 - mean((1 - scores) ** 2)
    raise ValueError(f"aggregation must be one of {AGGREGATIONS}, not {aggregation!r}")
