"""Gives a model pretrained parameters: a whole network's as they are, or a backbone's fitted to it."""

import math
from typing import Any

import jax
import numpy as np
from etils import epath
from flax import traverse_util

from listdec_jax import user_code
from listdec_jax.errors import InputError
from listdec_jax.models.base import Model, Params
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.vit import ViT
from listdec_jax.storage import files
from listdec_jax.weights.architectures import built_in_name
from listdec_jax.weights.download import local_file
from listdec_jax.weights.drawn import draw_params
from listdec_jax.weights.import_weights import import_weights
from listdec_jax.weights.new_layers import join_to_backbone
from listdec_jax.weights.saved import load_model
from listdec_jax.weights.shapes import check_shapes, is_backbone_only, param_shapes
from listdec_jax.weights.shipped import SHIPPED

# The number of heads shows in no shape. For a ViT narrower than this, `import_weights` has no good guess.
_NARROWEST_WITH_KNOWN_HEADS = 128


def load_pretrained(
    model: Any, source: files.PathLike, download: bool = False, seed: int = 0
) -> tuple[Any, Params]:
    """Loads pretrained weights for a model.

    If the source is a ViT, it is fitted to the model's patch, window and depth. The layers after it are
    then drawn at random, and adjusted to its features.

    Args:
      model: A `MANIQA`, a `CNN`, or a bare `ViT`, which will take 224x224 images.
      source: "hf:OWNER/NAME", a weights file, its URL, a model folder, a workdir, or a shipped model's name.
      download: Whether to fetch a source that is not cached.
      seed: The seed of the layers that the source does not hold.

    Returns:
      The model, with the LayerNorm epsilon that the weights need, and all its parameters.
    """
    if model.is_backbone:
        return _pretrained_vit(model, str(source), download)
    model, params = pretrained_part(model, str(source), download)
    if is_backbone_only(params):
        params = join_to_backbone(model, draw_params(model, seed, known=params))
    return model, params


def pretrained_part(model: Model, source: str, download: bool) -> tuple[Any, Params]:
    """Does as `load_pretrained`, but returns only the parameters that the source holds."""
    trained, params = _read_source(source, model, download)
    backbone_only = is_backbone_only(params)
    try:
        if model.has_backbone and trained.has_backbone:
            model = model.clone(vit_epsilon=trained.vit_epsilon)
            if backbone_only:
                params = {"vit": _fit_backbone(params["vit"], trained, model)}
        check_shapes(traverse_util.flatten_dict(params, sep="/"), param_shapes(model, backbone_only))
    except InputError as error:
        raise InputError(f"{source}: does not fit the configured model: {error}") from None
    return model, params


def _pretrained_vit(vit: ViT, source: str, download: bool) -> tuple[ViT, Params]:
    """Loads a bare ViT's weights, as the backbone of a MANIQA that has its sizes."""
    maniqa = MANIQA(
        patch=vit.patch,
        width=vit.width,
        taps=vit.taps,
        vit_heads=vit.heads,
        vit_mlp=vit.mlp,
        swin_window=1,  # fits any grid
    )
    maniqa, params = pretrained_part(maniqa, source, download)
    return vit.clone(epsilon=maniqa.vit_epsilon), params["vit"]


def pretrained_folder(source: str) -> epath.Path | None:
    """Gives the folder of a source that is a saved or shipped model of ours."""
    if source.startswith(("http", "hf:")):
        return None
    # Unlike in `find_model`, a folder's own model comes first: model/ may be what this very run writes.
    places = (source, f"{source}/model", SHIPPED.get(source, source))
    return next((folder for folder in map(files.resolve, places) if (folder / "model.json").exists()), None)


def _read_source(source: str, model: Model, download: bool) -> tuple[Model, Params]:
    """Reads a saved or shipped model, or published weights. A user's model is opened with `model`'s class."""
    if folder := pretrained_folder(source):
        architecture = (files.read_json(folder / "model.json") or {}).get("architecture")
        if user_code.is_users(architecture) and built_in_name(model):
            raise InputError(
                f"{source}: its model is {architecture}, and the config's is {built_in_name(model)}"
            )
        network = model.saved_class()
        return load_model(folder, allow_backbone=True, network=network, download=download, allow_edits=True)
    return import_weights(local_file(source, download))


def _fit_backbone(vit: Params, trained: MANIQA, model: MANIQA) -> Params:
    """Fits the ViT parameters of `trained` to the patch, window and depth of `model`."""
    must_match = ["width", "vit_mlp"]
    if trained.width >= _NARROWEST_WITH_KNOWN_HEADS:
        must_match.append("vit_heads")
    for size in must_match:
        if getattr(trained, size) != getattr(model, size):
            raise InputError(f"its {size} is {getattr(trained, size)}, not {getattr(model, size)}")
    if max(model.taps) > max(trained.taps):
        raise InputError(f"its last block is number {max(trained.taps)}, and the taps are {model.taps}")

    kernel = _resample_kernel(vit["embedding"]["kernel"], model.patch)
    return {
        "embedding": vit["embedding"] | {"kernel": kernel},
        "class_token": vit["class_token"],
        "positions": _resample_positions(vit["positions"], model.window // model.patch),
        **{f"block{index}": vit[f"block{index}"] for index in range(max(model.taps) + 1)},
    }


def _resample_kernel(kernel: np.ndarray, patch: int) -> np.ndarray:
    """Resamples the patch embedding K to patches of this side.

    The result, B^T K B, responds to a patch x as K does to its bilinear resizing, B x B^T.
    """
    resize = np.asarray(jax.image.resize(np.eye(patch), (len(kernel), patch), "bilinear"))
    return np.einsum("ai,bj,abcw->ijcw", resize, resize, kernel, optimize=True)


def _resample_positions(positions: np.ndarray, side: int) -> np.ndarray:
    """Resamples (1, 1 + tokens, width) position embeddings to a grid of this side.

    The class token's comes first, and stays as it is.
    """
    _, count, width = positions.shape
    old_side = math.isqrt(count)
    grid = positions[0, 1:].reshape(old_side, old_side, width)
    resized = jax.image.resize(grid, (side, side, width), "bicubic")
    return np.concatenate([positions[:, :1], np.asarray(resized).reshape(1, -1, width)], 1)
