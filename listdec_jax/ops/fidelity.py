"""Full-reference fidelity: PSNR on RGB and SSIM on luma, per patch and per frame."""

import functools

import jax
import jax.numpy as jnp

from listdec_jax.ops.patches import box_sums, patch_means

MAX_PSNR = 100.0  # stands for the infinite PSNR of equal pixels
_SSIM_WINDOW = 7


def squared_error(rgb: jax.Array, reference: jax.Array) -> jax.Array:
    """Two (..., H, W, 3) images to their (..., H, W) mean over channels."""
    squares = (rgb.astype(jnp.float32) - reference.astype(jnp.float32)) ** 2
    return (squares[..., 0] + squares[..., 1] + squares[..., 2]) / 3


def psnr_from_mse(mse: jax.Array) -> jax.Array:
    return jnp.minimum(10 * jnp.log10(255**2 / mse), MAX_PSNR)


def mse_from_psnr(psnr: jax.Array) -> jax.Array:
    return 255**2 * 10 ** (-psnr / 10)


@functools.partial(jax.jit, static_argnames="patch")
def patch_psnr(rgb: jax.Array, reference: jax.Array, patch: int = 32) -> jax.Array:
    """Two (..., H, W, 3) images in [0, 255] to (..., ceil(H / patch), ceil(W / patch)) in dB."""
    return psnr_from_mse(patch_means(squared_error(rgb, reference), patch))


@jax.jit
def ssim_map(luma: jax.Array, reference: jax.Array) -> jax.Array:
    """(..., H - 6, W - 6): Wang et al. 2004, with a uniform 7x7 window and sample covariances."""
    n = _SSIM_WINDOW**2
    a, b = luma.astype(jnp.int32), reference.astype(jnp.int32)  # integers keep the variances exact
    sum_a, sum_b, squares, cross = (box_sums(x, _SSIM_WINDOW) for x in (a, b, a * a + b * b, a * b))
    product, power = sum_a * sum_b, sum_a**2 + sum_b**2
    c1, c2 = (0.01 * 255) ** 2 * n * n, (0.03 * 255) ** 2 * n * (n - 1)
    return (2 * product + c1) / (power + c1) * (2 * (n * cross - product) + c2) / (n * squares - power + c2)


def pool_ssim(similarity: jax.Array, patch: int) -> jax.Array:
    """An SSIM map to (..., rows, columns): each patch's SSIM as if it stood alone."""
    return patch_means(similarity, patch, inset=_SSIM_WINDOW - 1)


@functools.partial(jax.jit, static_argnames="patch")
def patch_ssim(luma: jax.Array, reference: jax.Array, patch: int = 32) -> jax.Array:
    """Two (..., H, W) 8-bit planes to (..., ceil(H / patch), ceil(W / patch))."""
    return pool_ssim(ssim_map(luma, reference), patch)


def psnr_label(psnr: jax.Array, low: float = 0.0, high: float = 50.0) -> jax.Array:
    """[low, high] dB mapped to [0, 1]."""
    return jnp.clip((psnr - low) / (high - low), 0, 1)
