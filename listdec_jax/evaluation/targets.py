"""Computing the scores that a perfect network would give the windows of a frame: their labels."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.data.labels import frame_fidelity, patch_fidelity, to_label
from listdec_jax.data.lists import INTACT, CandidateList
from listdec_jax.ops.fidelity import mse_from_psnr, psnr_from_mse
from listdec_jax.ops.npfa import npfa
from listdec_jax.ops.patches import patch_means
from listdec_jax.video.grid import PATCH


def target_maps(candidate_list: CandidateList, label: ConfigDict, window: int) -> np.ndarray:
    """Returns the (members, rows, columns) labels of a list's windows, which lie one label patch apart.

    With one label for a whole frame, there is one row and one column.
    """
    members = range(len(candidate_list))
    if label.scope == "image":
        values = frame_fidelity(candidate_list, members, label)
        return np.asarray(to_label(jnp.asarray(values), label))[:, None, None]
    patch = label.patch or window
    if label.reference == "original":
        grids = _pooled(candidate_list.column(f"patch_{label.metric}"), label.metric, patch)
    else:
        frames = [candidate_list.frame(member).planes for member in members]
        grids = jnp.stack([patch_fidelity(planes, frames[INTACT], label.metric, patch) for planes in frames])
    return np.asarray(npfa(to_label(grids, label), max(window // patch, 1), label.aggregation))


@functools.partial(jax.jit, static_argnames=("metric", "patch"))
def _pooled(grids: jax.Array, metric: str, patch: int) -> jax.Array:
    """Pools the (members, rows, columns) fidelities that a dataset stores into those of larger patches."""
    pool = functools.partial(patch_means, size=max(patch // PATCH, 1))
    # Errors can be averaged; decibels cannot.
    return psnr_from_mse(pool(mse_from_psnr(grids))) if metric == "psnr" else pool(grids)
