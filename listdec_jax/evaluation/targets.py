"""Computing the score that a perfect network would give a whole frame: the mean label of its windows."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict, FrozenConfigDict

from listdec_jax.data.labels import to_label
from listdec_jax.data.lists import CandidateList
from listdec_jax.ops.colour import Planes, yuv_to_rgb
from listdec_jax.ops.fidelity import mse_from_psnr, patch_psnr, patch_ssim, psnr_from_mse
from listdec_jax.ops.npfa import npfa
from listdec_jax.ops.patches import patch_means
from listdec_jax.video.grid import PATCH


def frame_targets(candidate_list: CandidateList, label: ConfigDict, window: int) -> np.ndarray:
    """Returns a list's (members,) target scores, under the `label` settings and for this `window` side."""
    if label.scope == "image":
        return np.asarray(to_label(jnp.asarray(candidate_list.column(label.metric)), label))
    if label.reference == "original":
        grids = candidate_list.column(f"patch_{label.metric}")
    else:
        members = [candidate_list.frame(member).planes for member in range(len(candidate_list))]
        grids = np.stack([_patch_fidelity(planes, members[0], label.metric) for planes in members])
    return np.asarray(_mean_labels(grids, FrozenConfigDict(label), window))


@functools.partial(jax.jit, static_argnames="metric")
def _patch_fidelity(frame: Planes, reference: Planes, metric: str) -> jax.Array:
    """Computes a frame's (rows, columns) PSNR or SSIM, for patches of the size that the datasets store."""
    if metric == "ssim":
        return patch_ssim(frame[0], reference[0], PATCH)
    return patch_psnr(yuv_to_rgb(frame), yuv_to_rgb(reference), PATCH)


@functools.partial(jax.jit, static_argnames=("label", "window"))
def _mean_labels(grids: jax.Array, label: FrozenConfigDict, window: int) -> jax.Array:
    """Turns (members, rows, columns) patch fidelities into the (members,) means of the windows' labels.

    The labels' patches may be larger than the stored ones, and are then pooled from them.
    """
    patch = label.patch or window
    pool = functools.partial(patch_means, size=max(patch // PATCH, 1))
    # Errors can be averaged; decibels cannot.
    pooled = psnr_from_mse(pool(mse_from_psnr(grids))) if label.metric == "psnr" else pool(grids)
    patches_per_window = max(window // patch, 1)
    return npfa(to_label(pooled, label), patches_per_window, label.aggregation).mean((1, 2))
