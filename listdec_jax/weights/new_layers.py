"""The start of MANIQA's new layers on top of a pretrained backbone.

A trained ViT's features are far from the unit size that a random layer expects: those of ViT-B/16 reach
1,450. Random TABs turn them into one-hot attention, and the first gradient's norm is then about a million.
"""

import functools

import jax
import numpy as np
from flax import traverse_util

from listdec_jax.compilation.steps import CompiledStep
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.ops.colour import yuv_to_rgb
from listdec_jax.video.generated import generate_video

_PROBE_KINDS = ("leaves", "cartoon")  # one textured and one flat, as the windows of video are
_SMALLEST_PROBE = 224  # the generators draw for whole frames; a smaller window is cut from one


def join_to_backbone(model: MANIQA, params: Params) -> Params:
    """Adjusts freshly drawn layers to the pretrained `params["vit"]`, so that training starts gently.

    Every TAB starts as the identity, with uniform attention. The layers that read the backbone's
    features are divided by the size of those features, which is measured and so suits any backbone.
    """
    shrink = 1 / np.float32(_feature_size(model, params["vit"]))
    weights = traverse_util.flatten_dict(params, sep="/")
    for name in ("stage1_reduce/kernel", *(f"stage1_tab{index}/k/kernel" for index in range(model.tabs))):
        weights[name] = weights[name] * shrink
    for index in range(model.tabs):
        for name in (f"stage{stage}_tab{index}/{part}/kernel" for stage in (1, 2) for part in "qv"):
            weights[name] = np.zeros_like(weights[name])
    return traverse_util.unflatten_dict(weights, sep="/")


def _feature_size(model: MANIQA, vit: Params) -> float:
    """Measures the root mean square of the tapped features, on generated pictures."""
    rng = np.random.default_rng(0)
    side = max(model.window, _SMALLEST_PROBE)
    frames = [generate_video(kind, 1, (side, side), rng)[0] for kind in _PROBE_KINDS]
    windows = (frame.crop(0, 0, model.window, model.window).planes for frame in frames)
    pixels = np.stack([yuv_to_rgb(planes) for planes in windows])
    in_float32 = model.clone(dtype="float32", remat=True, fused_attention=False)

    backbone = CompiledStep(jax.jit(functools.partial(in_float32.apply, method="features")), "the backbone")
    features = np.asarray(backbone({"params": {"vit": vit}}, pixels))
    size = float(np.sqrt(np.mean(np.square(features, dtype=np.float64))))
    if not 0 < size < np.inf:
        raise InputError(f"the backbone gives no usable features: their root mean square is {size}")
    return size
