"""Published MANIQA and ViT weights, in our layout. Every key is used, ignored by name, or reported."""

import functools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from flax import traverse_util

from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.progress import warn
from listdec_jax.weights.hub import HUB_WEIGHTS
from listdec_jax.weights.hub_config import HubConfig, read_hub_config
from listdec_jax.weights.layouts import Tensors, as_timm, is_augreg, rename
from listdec_jax.weights.shapes import check_shapes, param_shapes
from listdec_jax.weights.tensor_files import read_tensors

# Our parameter names to the published ones, applied in order.
_RENAMES = {
    r"/block(\d+)": r"/blocks/\1",
    r"embedding": "patch_embed/proj",
    r"class_token": "cls_token",
    r"positions": "pos_embed",
    r"stage(\d)_tab(\d+)/": r"tablock\1/\2/c_",
    r"stage(\d)_reduce": r"conv\1",
    r"stage(\d)_sstb/layer(\d)_": r"swintransformer\1/layers/\2/",
    r"/block(\d)": r"/blocks/\1/",
    r"attention/out": "attn/proj",
    r"attention": "attn",
    r"position_bias": "attn/relative_position_bias_table",
    r"head/(\w+)_hidden": r"fc_\1/0",
    r"head/(\w+)_out": r"fc_\1/3",
    r"(kernel|scale)$": "weight",
    r"/+": ".",
}
# Layers that cannot affect the score, and buffers that follow from the sizes.
_IGNORED = re.compile(
    r"vit\.(norm|head)\..*|swintransformer\d\.downsample\.(weight|bias)"
    r"|swintransformer\d\..*\.(attn_mask|relative_position_index)"
)


_AFTER_THE_TAPS = re.compile(r"vit\.blocks\.1[01]\..*")  # in a whole MANIQA


def import_weights(path: Path, scale: float = 0.8, vit_heads: int | None = None) -> tuple[MANIQA, Params]:
    """A whole MANIQA, or a backbone, whose parameters hold only "vit". Sizes come from the shapes.

    `path` is a weights file, or a folder as the Hugging Face Hub lays it out.
    """
    path = next((path / name for name in HUB_WEIGHTS if (path / name).is_file()), path)
    tensors = read_tensors(path)
    try:
        has_known_input = is_augreg(tensors)
        tensors = as_timm(tensors)
        if whole := any(name.startswith(("vit.", "tablock", "swintransformer", "fc_")) for name in tensors):
            tensors = {name: t for name, t in tensors.items() if not _AFTER_THE_TAPS.fullmatch(name)}
        else:
            tensors = {f"vit.{name}": tensor for name, tensor in tensors.items()}
        tensors = {name: tensor for name, tensor in tensors.items() if not _IGNORED.fullmatch(name)}
        described = HubConfig() if whole else read_hub_config(path.parent)
        model = _model_for(tensors, vit_heads or described.heads)
        model = model.clone(scale=scale, vit_epsilon=described.epsilon)
        params = _convert(tensors, param_shapes(model, backbone_only=not whole))
        params["vit"]["embedding"] = described.for_our_input(params["vit"]["embedding"])
        if not (whole or has_known_input or described.states_input):
            _warn_of_assumed_input(path)
        return model, params
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"{path}: {error}") from None


@functools.cache
def _warn_of_assumed_input(path: Path) -> None:
    """Warns once for each file, which a training reads twice."""
    warn(f"no JSON file beside {path} gives its input's mean and deviation; both are taken to be 0.5")


def _convert(tensors: Tensors, shapes: dict[str, tuple[int, ...]]) -> Params:
    names = {ours: rename(ours, _RENAMES) for ours in shapes}
    expected = {names[ours]: _torch_shape(ours, shape) for ours, shape in shapes.items()}
    check_shapes({name: tensor.shape for name, tensor in tensors.items()}, expected)
    params = {}
    for ours, shape in shapes.items():
        tensor = tensors[names[ours]].astype(np.float32, copy=False)
        if not np.isfinite(tensor).all():
            raise ValueError(f"{names[ours]} holds values that are not finite")
        if ours.endswith("kernel"):
            tensor = tensor.transpose(2, 3, 1, 0) if tensor.ndim == 4 else tensor.T
        params[ours] = tensor.reshape(shape)
    return traverse_util.unflatten_dict(params, sep="/")


def _torch_shape(name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    if not name.endswith("kernel"):
        return shape
    return (*shape[:-3:-1], *((1, 1) if "reduce" in name else shape[:-2]))


def _model_for(tensors: Tensors, vit_heads: int | None) -> MANIQA:
    """Each size is the one that most tensors agree on, so that a misshapen one is the one reported."""

    def size(pattern: str, axis: int, otherwise: int) -> int:
        found = [
            t.shape[axis] for name, t in tensors.items() if re.search(pattern, name) and t.ndim > max(axis, 0)
        ]
        return max(found, key=found.count, default=otherwise)

    width, patch = size(r"^vit.*norm\d", 0, MANIQA.width), size(r"patch_embed.*weight", 2, MANIQA.patch)
    depth = len({name.split(".")[2] for name in tensors if name.startswith("vit.blocks.")})
    if not depth:
        raise ValueError("it holds neither a MANIQA nor a ViT in a layout that is known")
    whole = not all(name.startswith("vit.") for name in tensors)
    side = math.isqrt(size(r"tablock", 0, 0) or size(r"pos_embed", 1, 785))
    sizes: dict[str, Any] = {
        "window": side * patch,
        "patch": patch,
        "width": width,
        "vit_heads": vit_heads or max(width // 64, 2),
        "vit_mlp": size(r"^vit.*fc1", 0, MANIQA.vit_mlp),
        "swin_mlp": size(r"^swin.*fc1", 0, MANIQA.swin_mlp),
        "swin_heads": size(r"bias_table", 1, MANIQA.swin_heads),
    }
    if width % sizes["vit_heads"]:
        raise ValueError(f"a width of {width} cannot be divided among {sizes['vit_heads']} heads")
    if not whole:  # the layers after a backbone are never built, and must only fit its grid
        sizes |= {"taps": tuple(range(depth))[-4:], "swin_window": math.gcd(side, MANIQA.swin_window)}
    return MANIQA(dctt=False, **sizes)
