"""Covers a plane with patches or sliding windows, and takes sums and means over them."""

import functools

import jax
import jax.numpy as jnp

from listdec_jax.ops.colour import Planes


def starts(length: int, size: int, stride: int) -> list[int]:
    """Lists the offsets of windows along one axis. The last ends at the edge, so no pixel is left out."""
    return [*range(0, length - size, stride), max(length - size, 0)]


def patch_means(values: jax.Array, size: int, inset: int = 0) -> jax.Array:
    """Averages (..., H - inset, W - inset) values over patches, to (..., ceil(H / size), ceil(W / size)).

    The patches lie as `starts` places them. If `values` come from a filter without padding, `inset` is the
    number of pixels by which it shrank the plane, and each patch shrinks by as many.
    """
    averaged_down = _band_means(values, size, inset)
    return _band_means(averaged_down, size, inset)


def block_errors(first: Planes, second: Planes, side: int) -> jax.Array:
    """Gives each block's mean squared error, summed over the planes, as (N, rows, columns)."""
    y, u, v = ((ours.astype(jnp.float32) - theirs) ** 2 for ours, theirs in zip(first, second))
    return patch_means(y + (u + v).repeat(2, 1).repeat(2, 2), side)


def _band_means(values: jax.Array, size: int, inset: int) -> jax.Array:
    """Averages over bands of rows, and transposes: (..., H, W) to (..., W, bands)."""
    height = values.shape[-2]
    band_height = min(size - inset, height)
    tops = jnp.array(starts(height + inset, size, size))
    band_at = functools.partial(jax.lax.dynamic_slice_in_dim, values, slice_size=band_height, axis=-2)
    bands = jax.vmap(band_at)(tops)
    return jnp.moveaxis(bands.mean(-2), 0, -1)


def box_sums(values: jax.Array, size: int) -> jax.Array:
    """Sums over every `size` x `size` window: (..., H, W) to (..., H - size + 1, W - size + 1)."""
    zero = values.dtype.type(0)
    strides = [1] * values.ndim
    for axis in (-2, -1):
        window = [1] * values.ndim
        window[axis] = size
        values = jax.lax.reduce_window(values, zero, jax.lax.add, window, strides, "VALID")
    return values
