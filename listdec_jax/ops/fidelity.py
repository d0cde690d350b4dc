"""Measures fidelity to a reference, patch by patch: PSNR on RGB and SSIM on luma."""

import functools

import jax
import jax.numpy as jnp

from listdec_jax.ops.patches import box_sums, patch_means
from listdec_jax.video.grid import PATCH

MAX_PSNR = 100.0  # stands for the infinite PSNR of equal pixels
_PEAK = 255

_SSIM_WINDOW = 7  # as in scikit-image
# Wang et al. 2004's constants, which keep SSIM stable in dark areas and in flat ones.
_SSIM_C1 = (0.01 * _PEAK) ** 2
_SSIM_C2 = (0.03 * _PEAK) ** 2


@functools.partial(jax.jit, static_argnames="patch")
def patch_psnr(rgb: jax.Array, reference: jax.Array, patch: int = PATCH) -> jax.Array:
    """Computes the peak signal-to-noise ratio of each patch, over the three channels together.

    Args:
        rgb: A (..., H, W, 3) image with values from 0 to 255.
        reference: The image to compare it with, of the same shape.
        patch: The side of a patch, in pixels. The last patch of a row or column ends at the edge.

    Returns:
        (..., ceil(H / patch), ceil(W / patch)) values in dB, of at most `MAX_PSNR`.
    """
    return psnr_from_mse(patch_means(squared_error(rgb, reference), patch))


@functools.partial(jax.jit, static_argnames="patch")
def patch_ssim(luma: jax.Array, reference: jax.Array, patch: int = PATCH) -> jax.Array:
    """Computes the structural similarity (Wang et al. 2004) of each patch, as if it stood alone.

    Args:
        luma: A (..., H, W) plane of 8-bit samples.
        reference: The plane to compare it with, of the same shape.
        patch: The side of a patch, in pixels. The last patch of a row or column ends at the edge.

    Returns:
        (..., ceil(H / patch), ceil(W / patch)) values, which are 1 for equal patches.
    """
    return pool_ssim(ssim_map(luma, reference), patch)


def psnr_label(psnr: jax.Array, low: float = 0.0, high: float = 50.0) -> jax.Array:
    """Maps `low` to `high` dB on to a label from 0 to 1. The default range is that of Zhang et al. 2024."""
    return jnp.clip((psnr - low) / (high - low), 0, 1)


def squared_error(rgb: jax.Array, reference: jax.Array) -> jax.Array:
    """Gives the (..., H, W) squared error between two (..., H, W, 3) images, averaged over the channels."""
    squares = (rgb.astype(jnp.float32) - reference.astype(jnp.float32)) ** 2
    return (squares[..., 0] + squares[..., 1] + squares[..., 2]) / 3


def psnr_from_mse(mse: jax.Array) -> jax.Array:
    return jnp.minimum(10 * jnp.log10(_PEAK**2 / mse), MAX_PSNR)


def mse_from_psnr(psnr: jax.Array) -> jax.Array:
    return _PEAK**2 * 10 ** (-psnr / 10)


@jax.jit
def ssim_map(luma: jax.Array, reference: jax.Array) -> jax.Array:
    """Computes the SSIM of every 7x7 window of two (..., H, W) planes, as (..., H - 6, W - 6).

    This is Wang et al. 2004, with a uniform window and sample covariances. It works on integer sums instead
    of means, which keeps the variances exact; the constants are scaled to match.
    """
    count = _SSIM_WINDOW**2
    a = luma.astype(jnp.int32)
    b = reference.astype(jnp.int32)
    sum_a, sum_b, sum_of_squares, sum_of_products = (
        box_sums(values, _SSIM_WINDOW) for values in (a, b, a * a + b * b, a * b)
    )
    product_of_means = sum_a * sum_b
    squares_of_means = sum_a**2 + sum_b**2
    c1 = _SSIM_C1 * count * count
    luminance = (2 * product_of_means + c1) / (squares_of_means + c1)

    covariance = count * sum_of_products - product_of_means
    variances = count * sum_of_squares - squares_of_means
    c2 = _SSIM_C2 * count * (count - 1)
    return luminance * (2 * covariance + c2) / (variances + c2)


def pool_ssim(similarity: jax.Array, patch: int) -> jax.Array:
    """Averages an `ssim_map` to (..., rows, columns), over the windows that lie wholly inside each patch."""
    return patch_means(similarity, patch, inset=_SSIM_WINDOW - 1)
