"""Declares and computes the features that the datasets share: a frame's origin, planes and labels."""

import functools
from typing import Any

import jax
import jax.experimental
import numpy as np
import tensorflow_datasets as tfds

from listdec_jax.ops import fidelity
from listdec_jax.ops.colour import Planes, yuv_to_rgb
from listdec_jax.ops.npfa import npfa
from listdec_jax.ops.patches import patch_means
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import PATCH
from listdec_jax.video.images import encode_png
from tfds_builders.simulate import Job, SimulatedList

_enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # JAX 0.8 moved it

SUPER_PATCH = 7  # patches to a side, which makes the paper's window of 224 pixels


def origin_features() -> dict[str, Any]:
    """Declares the features that `origin` fills."""
    return {"source": tfds.features.Text(), "frame_number": np.int64, "qp": np.int64, "intra": np.bool_}


def origin(job: Job, simulated: SimulatedList) -> dict[str, Any]:
    """Says which frame of which clip a list is made from, and how it was coded."""
    return {
        "source": job.clip.name,
        "frame_number": simulated.frame_number,
        "qp": simulated.qp,
        "intra": simulated.intra,
    }


def plane_features() -> dict[str, Any]:
    """Declares the features that `planes` fills."""
    return {name: tfds.features.Image(shape=(None, None, 1), encoding_format="png") for name in "yuv"}


def planes(frame: Frame) -> dict[str, bytes]:
    """Returns each plane as a PNG."""
    return dict(zip("yuv", map(encode_png, frame.planes)))


def label_features() -> dict[str, Any]:
    """Declares the features that `labels` fills."""
    grid = functools.partial(tfds.features.Tensor, shape=(None, None), dtype=np.float32, encoding="zlib")
    return {
        "psnr": np.float32,
        "ssim": np.float32,
        "patch_psnr": grid(),
        "patch_ssim": grid(),
        "super_patch_labels": grid(),
    }


def labels(frame: Frame, original: Frame) -> dict[str, np.ndarray]:
    """Measures a frame against its original: as a whole, and as (rows, columns) of patches and super-patches.

    PSNR is taken over RGB, and SSIM over luma.
    """
    with _enable_x64(False):  # a dataset must not depend on JAX_ENABLE_X64
        return jax.device_get(_labels(frame.planes, original.planes))


@jax.jit
def _labels(frame: Planes, original: Planes) -> dict[str, jax.Array]:
    error = fidelity.squared_error(yuv_to_rgb(frame), yuv_to_rgb(original))
    similarity = fidelity.ssim_map(frame[0], original[0])
    patch_psnr = fidelity.psnr_from_mse(patch_means(error, PATCH))
    return {
        "psnr": fidelity.psnr_from_mse(error.mean()),
        "ssim": similarity.mean(),
        "patch_psnr": patch_psnr,
        "patch_ssim": fidelity.pool_ssim(similarity, PATCH),
        "super_patch_labels": npfa(fidelity.psnr_label(patch_psnr), SUPER_PATCH),
    }
