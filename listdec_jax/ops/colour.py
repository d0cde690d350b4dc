"""Converts YUV 4:2:0 to RGB, with or without the discriminant colour texture transformation (DCTT).

A decoder without concealment leaves lost pixels at Y = U = V = 0, which converts to a flat green. DCTT
paints them with a pattern that no natural image has, so that a network can tell them from a flat area.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from einops import rearrange

from listdec_jax.video.frame import Frame

# Y (..., H, W), U and V (..., H/2, W/2), as uint8 arrays of NumPy or JAX. The chroma of a window cut from a
# frame carries a margin of one sample, (..., H/2 + 2, W/2 + 2), so that it converts as the frame does.
Planes = tuple[Any, Any, Any]

# ITU-R BT.601 in limited range, where luma runs from 16 to 235 and chroma from 16 to 240.
_BLACK = 16
_LUMA_RANGE = 219
_NEUTRAL_CHROMA = 128
_CHROMA_RANGE = 224
_LUMA_WEIGHTS = (0.299, 0.587, 0.114)  # of red, green and blue


def to_rgb(image: Frame | np.ndarray) -> np.ndarray:
    """Converts a frame to RGB. Lost regions come out green.

    Args:
        image: A frame, or an array that is RGB already and is returned as it is.

    Returns:
        The (H, W, 3) uint8 image.
    """
    if isinstance(image, Frame):
        return np.asarray(yuv_to_rgb(image.planes))
    return image


@jax.jit
def dctt(planes: Planes, pixels: jax.Array | None = None) -> jax.Array:
    """Converts to RGB with the discriminant colour texture transformation (Zhang et al. 2024, Eq. 5).

    Args:
        planes: Y (..., H, W), U and V (..., H/2, W/2), all uint8.
        pixels: The (..., H, W, C) image of those planes, if it is not their RGB. A single channel gets the
            pattern's first.

    Returns:
        The (..., H, W, C) uint8 image, with a checkered pattern wherever Y = U = V = 0.
    """
    if pixels is None:
        pixels = yuv_to_rgb(planes)
    *_, height, width, channels = pixels.shape
    return jnp.where(lost_mask(planes)[..., None], dctt_pattern(height, width)[..., :channels], pixels)


@jax.jit
def yuv_to_rgb(planes: Planes) -> jax.Array:
    """Converts planes to (..., H, W, 3) uint8 RGB, by BT.601 in limited range with bilinear chroma.

    Lost pixels are converted like any other, which makes them green.
    """
    y = planes[0]
    luma = (y.astype(jnp.float32) - _BLACK) * (255 / _LUMA_RANGE)
    u, v = ((_upsample(plane, y.shape) - _NEUTRAL_CHROMA) * (255 / _CHROMA_RANGE) for plane in planes[1:])
    red = luma + 1.402 * v
    green = luma - 0.344136 * u - 0.714136 * v
    blue = luma + 1.772 * u
    channels = [jnp.clip(jnp.round(channel), 0, 255).astype(jnp.uint8) for channel in (red, green, blue)]
    return jnp.stack(channels, -1)


def dctt_pattern(height: int, width: int, xp: Any = jnp) -> Any:
    """Draws the (H, W, 3) pattern of Zhang et al. 2024, Eq. 5, with rows and columns counted from 0.

    Red is a checkerboard, green alternates by row, and blue by column. `xp` is JAX's NumPy, or NumPy itself.
    """
    row, column = xp.indices((height, width))
    is_lit = xp.stack([row + column, row, column], -1) % 2 == 0
    return xp.where(is_lit, 255, 0).astype(xp.uint8)


def lost_mask(planes: Planes) -> jax.Array:
    """Marks the (..., H, W) pixels at which Y = U = V = 0, taking the nearest chroma sample for each."""
    y, u, v = planes
    height, width = y.shape[-2:]
    chroma = _with_margin(u | v, y.shape)[..., 1:-1, 1:-1]
    chroma = chroma.repeat(2, axis=-2).repeat(2, axis=-1)
    return (y == 0) & (chroma[..., :height, :width] == 0)


@jax.jit
def rgb_to_luma(rgb: jax.Array) -> jax.Array:
    """Converts (..., 3) RGB to (...) uint8 luma in limited range."""
    weighted = (rgb.astype(jnp.float32) * jnp.array(_LUMA_WEIGHTS)).sum(-1)
    return jnp.round(_BLACK + weighted * (_LUMA_RANGE / 255)).astype(jnp.uint8)


def _with_margin(chroma: jax.Array, luma_shape: tuple[int, ...]) -> jax.Array:
    """Repeats the edge of a chroma plane by one sample, unless it has a margin already."""
    has_margin = chroma.shape[-1] > (luma_shape[-1] + 1) // 2
    if has_margin:
        return jnp.asarray(chroma)
    return jnp.pad(chroma, [(0, 0)] * (chroma.ndim - 2) + [(1, 1), (1, 1)], mode="edge")


def _upsample(chroma: jax.Array, luma_shape: tuple[int, ...]) -> jax.Array:
    """Interpolates a chroma plane bilinearly to the luma's size, as float32.

    Along each axis, a pixel takes 3/4 of the nearest sample and 1/4 of the next. The sums stay integers
    until one division by 4 x 4 at the end.
    """
    samples = _with_margin(chroma, luma_shape).astype(jnp.int16)

    nearest = 3 * samples[..., 1:-1]
    left_and_right = jnp.stack([nearest + samples[..., :-2], nearest + samples[..., 2:]], -1)
    wide = rearrange(left_and_right, "... column side -> ... (column side)")

    nearest = 3 * wide[..., 1:-1, :]
    upper_and_lower = jnp.stack([nearest + wide[..., :-2, :], nearest + wide[..., 2:, :]], -2)
    full = rearrange(upper_and_lower, "... row side column -> ... (row side) column")

    height, width = luma_shape[-2:]
    return full[..., :height, :width].astype(jnp.float32) / 16
