"""Measures the fidelity from which a window's label is made, under the `label` settings of a config."""

import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.data.lists import INTACT, CandidateList
from listdec_jax.ops import fidelity
from listdec_jax.ops.colour import Planes, yuv_to_rgb


def to_label(value: jax.Array, label: ConfigDict) -> jax.Array:
    """Turns values of `label.metric` into labels: a PSNR is scaled by its range, and an SSIM is kept."""
    return fidelity.psnr_label(value, *label.psnr_range) if label.metric == "psnr" else value


@functools.partial(jax.jit, static_argnames=("metric", "patch"))
def patch_fidelity(planes: Planes, reference: Planes, metric: str, patch: int) -> jax.Array:
    """Computes the (..., rows, columns) PSNR or SSIM of each patch, from 8-bit planes and their reference."""
    if metric == "ssim":
        return fidelity.patch_ssim(planes[0], reference[0], patch)
    return fidelity.patch_psnr(yuv_to_rgb(planes), yuv_to_rgb(reference), patch)


def frame_fidelity(candidate_list: CandidateList, members: Iterable[int], label: ConfigDict) -> np.ndarray:
    """Returns the (members,) values of `label.metric` for whole frames, against `label.reference`."""
    if label.reference == "original":
        return candidate_list.column(label.metric)[list(members)].astype(np.float32)

    def measure(member: int) -> float:
        frame, intact = map(candidate_list.decode, (member, INTACT))
        return float(_fidelity(frame.planes, intact.planes, label.metric))

    values = [candidate_list.kept((label.metric, m), functools.partial(measure, m)) for m in members]
    return np.array(values, np.float32)


@functools.partial(jax.jit, static_argnames="metric")
def _fidelity(frame: Planes, reference: Planes, metric: str) -> jax.Array:
    if metric == "ssim":
        return fidelity.ssim_map(frame[0], reference[0]).mean()
    return fidelity.psnr_from_mse(fidelity.squared_error(yuv_to_rgb(frame), yuv_to_rgb(reference)).mean())


def same_windows(windows: Planes, others: Planes) -> jax.Array:
    """Returns (N,) booleans that tell whether two windows are equal in every sample."""
    same_planes = [(plane == other).all((-2, -1)) for plane, other in zip(windows, others)]
    return jnp.stack(same_planes).all(0)
