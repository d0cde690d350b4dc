"""The CNN's contrast normalisations, on (..., H, W) planes of 8-bit samples."""

import functools

import jax
import jax.numpy as jnp

from listdec_jax.ops.patches import box_sums

FLAT_VALUE = -0.013


@functools.partial(jax.jit, static_argnames=("window", "mark_flat"))
def normalise_locally(
    plane: jax.Array, window: int = 7, constant: float = 1.0, mark_flat: bool = False
) -> jax.Array:
    """(v - mu) / (sigma + C) over a sliding window, mirrored at the edges.

    `mark_flat` is the NL variant (Zhang et al. 2023, Eq. 1), which tells flat areas from lost ones.
    """
    n, values = window**2, plane.astype(jnp.int32)  # integers make "sigma = 0" an exact test
    padded = jnp.pad(values, [(0, 0)] * (plane.ndim - 2) + [(window // 2,) * 2] * 2, mode="symmetric")
    total = box_sums(padded, window)
    spread = n * box_sums(padded**2, window) - total**2
    normalised = (n * values - total) / (jnp.sqrt(spread) + n * constant)
    return jnp.where((spread == 0) & (total != 0), FLAT_VALUE, normalised) if mark_flat else normalised


@jax.jit
def normalise_patch(plane: jax.Array, constant: float = 1.0) -> jax.Array:
    """Guichemerre et al. 2023, Eq. 1: one mean and deviation for the whole patch."""
    values = plane.astype(jnp.float32)
    return (values - values.mean((-2, -1), keepdims=True)) / (values.std((-2, -1), keepdims=True) + constant)
