"""The full-reference labels that the datasets store."""

import jax
import numpy as np

from listdec_jax.ops import fidelity
from listdec_jax.ops.colour import Planes, yuv_to_rgb
from listdec_jax.ops.npfa import npfa
from listdec_jax.ops.patches import patch_means
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import PATCH

SUPER_PATCH = 7  # patches to a side


def labels(frame: Frame, original: Frame) -> dict[str, np.ndarray]:
    return jax.device_get(_labels(frame.planes, original.planes))


@jax.jit
def _labels(planes: Planes, original: Planes) -> dict[str, jax.Array]:
    error = fidelity.squared_error(yuv_to_rgb(planes), yuv_to_rgb(original))
    similarity = fidelity.ssim_map(planes[0], original[0])
    patch_psnr = fidelity.psnr_from_mse(patch_means(error, PATCH))
    return {
        "psnr": fidelity.psnr_from_mse(error.mean()),
        "ssim": similarity.mean(),
        "patch_psnr": patch_psnr,
        "patch_ssim": fidelity.pool_ssim(similarity, PATCH),
        "super_patch_labels": npfa(fidelity.psnr_label(patch_psnr), SUPER_PATCH),
    }
