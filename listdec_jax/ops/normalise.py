"""Normalises the contrast of 8-bit planes, in the ways that the papers' CNNs do."""

import functools

import jax
import jax.numpy as jnp

from listdec_jax.ops.patches import box_sums

_FLAT_VALUE = -0.013  # epsilon in Zhang et al. 2023, Eq. 1


@functools.partial(jax.jit, static_argnames=("window", "mark_flat"))
def normalise_locally(
    plane: jax.Array, window: int = 7, constant: float = 1.0, mark_flat: bool = False
) -> jax.Array:
    """Gives (value - mean) / (deviation + constant), over a sliding window on a (..., H, W) plane.

    The plane is mirrored at its edges. A flat area and a lost one both normalise to 0. With `mark_flat`,
    the flat one gets a small constant instead: the "NL" variant of Zhang et al. 2023, Eq. 1.
    """
    count = window**2
    values = plane.astype(jnp.int32)  # integers make "deviation = 0" an exact test
    margin = (window // 2, window // 2)
    padded = jnp.pad(values, [(0, 0)] * (plane.ndim - 2) + [margin, margin], mode="symmetric")
    total = box_sums(padded, window)
    scaled_variance = count * box_sums(padded**2, window) - total**2  # count ** 2 times the variance
    normalised = (count * values - total) / (jnp.sqrt(scaled_variance) + count * constant)
    if not mark_flat:
        return normalised
    flat_but_not_lost = (scaled_variance == 0) & (total != 0)
    return jnp.where(flat_but_not_lost, _FLAT_VALUE, normalised)


@jax.jit
def normalise_patch(plane: jax.Array, constant: float = 1.0) -> jax.Array:
    """Normalises a (..., H, W) patch by its one mean and deviation (Guichemerre et al. 2023, Eq. 1)."""
    values = plane.astype(jnp.float32)
    centred = values - values.mean((-2, -1), keepdims=True)
    return centred / (values.std((-2, -1), keepdims=True) + constant)
