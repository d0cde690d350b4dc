"""Computes a window's target score, under the `label` settings of a config."""

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

from listdec_jax.ops import fidelity
from listdec_jax.ops.colour import Planes, yuv_to_rgb
from listdec_jax.ops.npfa import npfa


def to_label(value: jax.Array, label: ConfigDict) -> jax.Array:
    """Turns values of `label.metric` into labels: a PSNR is scaled by its range, and an SSIM is kept."""
    return fidelity.psnr_label(value, *label.psnr_range) if label.metric == "psnr" else value


def window_labels(windows: Planes, references: Planes, label: ConfigDict) -> jax.Array:
    """Returns the (N,) labels of N square windows, given their 8-bit planes and those of the originals.

    It measures the fidelity of each patch, and aggregates those by NPFA (Zhang et al. 2024, Eq. 1).
    """
    size = windows[0].shape[-1]
    patch = label.patch or size
    if label.metric == "psnr":
        grid = fidelity.patch_psnr(yuv_to_rgb(windows), yuv_to_rgb(references), patch)
    else:
        grid = fidelity.patch_ssim(windows[0], references[0], patch)
    return npfa(to_label(grid, label), size, label.aggregation)[..., 0, 0]


def same_windows(windows: Planes, others: Planes) -> jax.Array:
    """Returns (N,) booleans that tell whether two windows are equal in every sample."""
    same_planes = [(plane == other).all((-2, -1)) for plane, other in zip(windows, others)]
    return jnp.stack(same_planes).all(0)
