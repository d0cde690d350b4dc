"""Pretrained parameters for a model: a whole network as it is, or a backbone fitted to it."""

import math
from typing import Any

import jax
import numpy as np
from flax import traverse_util

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.vit import ViT
from listdec_jax.weights.architectures import Model
from listdec_jax.weights.download import local_file
from listdec_jax.weights.import_weights import import_weights
from listdec_jax.weights.new_layers import join_to_backbone
from listdec_jax.weights.saved import load_model
from listdec_jax.weights.shapes import check_shapes, param_shapes


def load_pretrained(
    model: Any, source: files.PathLike, download: bool = False, seed: int = 0
) -> tuple[Any, Params]:
    """A `MANIQA`, `ViT` or `CNN` with the LayerNorm epsilon that the weights need, and all its parameters.

    `source` is "hf:OWNER/NAME", a weights file, its URL, or a model folder. A ViT is fitted to the model's
    patch, window and depth, and the layers after it are drawn from `seed` and adjusted to its features.
    A bare `ViT` takes 224x224 images.
    """
    if isinstance(model, ViT):
        sizes = {"patch": model.patch, "width": model.width, "taps": model.taps}
        around = MANIQA(**sizes, vit_heads=model.heads, vit_mlp=model.mlp, swin_window=1)
        fitted, params = pretrained_part(around, str(source), download)
        return model.clone(epsilon=fitted.vit_epsilon), params["vit"]
    model, params = pretrained_part(model, str(source), download)
    if list(params) == ["vit"]:
        params = join_to_backbone(model, model.initial_params(jax.random.key(seed)) | params)
    return model, params


def pretrained_part(model: Model, source: str, download: bool) -> tuple[Any, Params]:
    """As `load_pretrained`, without the new layers."""
    if not source.startswith(("http", "hf:")) and (files.resolve(source) / "model.json").exists():
        network = getattr(model, "network", type(model))
        trained, params = load_model(source, allow_backbone=True, network=network, download=download)
    else:
        trained, params = import_weights(local_file(source, download))
    backbone_only = list(params) == ["vit"]
    try:
        if isinstance(model, MANIQA) and isinstance(trained, MANIQA):
            model = model.clone(vit_epsilon=trained.vit_epsilon)
            params = {"vit": _fitted(params["vit"], trained, model)} if backbone_only else params
        leaves = traverse_util.flatten_dict(params, sep="/")
        shapes = {name: np.shape(value) for name, value in leaves.items()}
        check_shapes(shapes, param_shapes(model, backbone_only))
    except InputError as error:
        raise InputError(f"{source}: does not fit the configured model: {error}") from None
    return model, params


def _fitted(vit: Params, trained: MANIQA, model: MANIQA) -> Params:
    # Heads show in no shape. Those of a narrow ViT were only guessed.
    for size in ("width", "vit_mlp", "vit_heads")[: 3 if trained.width >= 128 else 2]:
        if getattr(trained, size) != getattr(model, size):
            raise InputError(f"its {size} is {getattr(trained, size)}, not {getattr(model, size)}")
    if max(model.taps) > max(trained.taps):
        raise InputError(f"its last block is number {max(trained.taps)}, and the taps are {model.taps}")
    return {
        "embedding": vit["embedding"]
        | {"kernel": _resampled_kernel(vit["embedding"]["kernel"], model.patch)},
        "class_token": vit["class_token"],
        "positions": _resampled_positions(vit["positions"], model.window // model.patch),
        **{f"block{index}": vit[f"block{index}"] for index in range(max(model.taps) + 1)},
    }


def _resampled_kernel(kernel: np.ndarray, patch: int) -> np.ndarray:
    """B^T K B, which responds to a patch as K does to its bilinear resizing B x B^T."""
    resize = np.asarray(jax.image.resize(np.eye(patch), (len(kernel), patch), "bilinear"))
    return np.einsum("ai,bj,abcw->ijcw", resize, resize, kernel, optimize=True)


def _resampled_positions(positions: np.ndarray, side: int) -> np.ndarray:
    """The class token's position comes first, and stays."""
    was, width = math.isqrt(positions.shape[1]), positions.shape[2]
    grid = jax.image.resize(positions[0, 1:].reshape(was, was, width), (side, side, width), "bicubic")
    return np.concatenate([positions[:, :1], np.reshape(grid, (1, -1, width))], 1)
