"""YUV 4:2:0 to RGB, with the discriminant colour texture transformation (DCTT)."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.video.frame import Frame

# (..., H, W) luma and two chroma planes, uint8. The chroma of a window cut from a frame carries a
# margin of one sample, (..., H/2 + 2, W/2 + 2), so that it converts exactly as the frame does.
Planes = tuple[Any, Any, Any]


def to_rgb(image: Frame | np.ndarray) -> np.ndarray:
    """Lost regions come out green."""
    return np.asarray(yuv_to_rgb(image.planes)) if isinstance(image, Frame) else image


@functools.partial(jax.jit, static_argnames="lost")
def yuv_to_rgb(planes: Planes, lost: str = "plain") -> jax.Array:
    """(..., H, W, 3) uint8, by BT.601 limited range with bilinear chroma.

    Lost pixels are converted like any other ("plain": green), or become "black" or the "dctt" pattern.
    """
    y = planes[0]
    luma = (y.astype(jnp.float32) - 16) * (255 / 219)
    u, v = ((_upsample(plane, y.shape) - 128) * (255 / 224) for plane in planes[1:])
    channels = [luma + 1.402 * v, luma - 0.344136 * u - 0.714136 * v, luma + 1.772 * u]
    rgb = jnp.stack([jnp.clip(jnp.round(c), 0, 255).astype(jnp.uint8) for c in channels], -1)
    if lost == "plain":
        return rgb
    filling = dctt_pattern(*y.shape[-2:]) if lost == "dctt" else jnp.uint8(0)
    return jnp.where(lost_mask(planes)[..., None], filling, rgb)


@jax.jit
def dctt(planes: Planes) -> jax.Array:
    """uint8 Y (..., H, W), U and V (..., H/2, W/2) to (..., H, W, 3) RGB with the pattern on lost pixels."""
    return yuv_to_rgb(planes, "dctt")


def dctt_pattern(height: int, width: int) -> jax.Array:
    """(H, W, 3): Zhang et al. 2024, Eq. 5, with row i and column j counted from 0."""
    i, j = jnp.indices((height, width))
    return jnp.where(jnp.stack([i + j, i, j], -1) % 2 == 0, 255, 0).astype(jnp.uint8)


def lost_mask(planes: Planes) -> jax.Array:
    """(..., H, W): where Y=U=V=0, with nearest-neighbour chroma."""
    y, u, v = planes
    chroma = _with_margin(u | v, y.shape)[..., 1:-1, 1:-1].repeat(2, -2).repeat(2, -1)
    return (y == 0) & (chroma[..., : y.shape[-2], : y.shape[-1]] == 0)


@jax.jit
def rgb_to_luma(rgb: jax.Array) -> jax.Array:
    """(..., 3) to (...) uint8, limited range."""
    weighted = (rgb.astype(jnp.float32) * jnp.array([0.299, 0.587, 0.114])).sum(-1)
    return jnp.round(16 + weighted * (219 / 255)).astype(jnp.uint8)


def _with_margin(chroma: jax.Array, luma_shape: tuple[int, ...]) -> jax.Array:
    if chroma.shape[-1] > (luma_shape[-1] + 1) // 2:
        return jnp.asarray(chroma)
    return jnp.pad(chroma, [(0, 0)] * (chroma.ndim - 2) + [(1, 1), (1, 1)], mode="edge")


def _upsample(chroma: jax.Array, luma_shape: tuple[int, ...]) -> jax.Array:
    x = _with_margin(chroma, luma_shape).astype(jnp.int16)
    near = 3 * x[..., 1:-1]
    x = jnp.stack([near + x[..., :-2], near + x[..., 2:]], -1).reshape(*x.shape[:-1], -1)
    near = 3 * x[..., 1:-1, :]
    x = jnp.stack([near + x[..., :-2, :], near + x[..., 2:, :]], -2).reshape(*x.shape[:-2], -1, x.shape[-1])
    return x[..., : luma_shape[-2], : luma_shape[-1]].astype(jnp.float32) / 16
