"""A window's target score, under the `label` settings of a config."""

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

from listdec_jax.ops import fidelity
from listdec_jax.ops.colour import Planes, yuv_to_rgb
from listdec_jax.ops.npfa import npfa


def to_label(value: jax.Array, label: ConfigDict) -> jax.Array:
    return fidelity.psnr_label(value, *label.psnr_range) if label.metric == "psnr" else value


def window_labels(windows: Planes, references: Planes, label: ConfigDict) -> jax.Array:
    """(N,) from the 8-bit planes of N windows: patch fidelity, then NPFA."""
    size = windows[0].shape[-1]
    patch = label.patch or size
    if label.metric == "psnr":
        grid = fidelity.patch_psnr(yuv_to_rgb(windows), yuv_to_rgb(references), patch)
    else:
        grid = fidelity.patch_ssim(windows[0], references[0], patch)
    return npfa(to_label(grid, label), size, label.aggregation)[..., 0, 0]


def same_windows(windows: Planes, others: Planes) -> jax.Array:
    """(N,): whether every sample is equal."""
    return jnp.stack([(a == b).all((-2, -1)) for a, b in zip(windows, others)]).all(0)
