"""Covering a plane with patches. The last patch of a row or column ends at the edge."""

import functools

import jax
import jax.numpy as jnp


def starts(length: int, size: int, stride: int) -> list[int]:
    """Offsets of windows that leave no pixel uncovered."""
    return [*range(0, length - size, stride), max(length - size, 0)]


def patch_means(values: jax.Array, size: int, inset: int = 0) -> jax.Array:
    """(..., H - inset, W - inset) to (..., ceil(H / size), ceil(W / size)).

    `inset` is what a filter without padding took off the plane, and so takes off each patch.
    """
    for _ in range(2):
        length = values.shape[-2]
        span = min(size - inset, length)
        rows = jnp.array(starts(length + inset, size, size))
        bands = jax.vmap(functools.partial(jax.lax.dynamic_slice_in_dim, values, slice_size=span, axis=-2))(
            rows
        )
        values = jnp.moveaxis(bands.mean(-2), 0, -1)
    return values


def box_sums(values: jax.Array, size: int) -> jax.Array:
    """Sums over every size x size window: (..., H, W) to (..., H - size + 1, W - size + 1)."""
    for axis in (-2, -1):
        window = [1] * values.ndim
        window[axis] = size
        values = jax.lax.reduce_window(
            values, values.dtype.type(0), jax.lax.add, window, [1] * values.ndim, "VALID"
        )
    return values
