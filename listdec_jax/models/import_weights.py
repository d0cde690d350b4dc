"""Published MANIQA and ViT weights, in our layout. Every key is used, ignored by name, or reported."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from flax import traverse_util

from listdec_jax.config.defaults import default_config
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.saved import check_shapes, param_shapes
from listdec_jax.models.tensor_files import read_tensors

Tensors = dict[str, np.ndarray]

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
    r"vit\.(blocks\.1[01]|norm|head)\..*|swintransformer\d\.downsample\.(weight|bias)"
    r"|swintransformer\d\..*\.(attn_mask|relative_position_index)"
)
# AugReg's names to timm's, applied in order.
_FROM_AUGREG = {
    r"^(opt/target/|params/)?(Transformer/)?": "",
    r"encoderblock_": "blocks/",
    r"LayerNorm_0": "norm1",
    r"LayerNorm_2": "norm2",
    r"MlpBlock_3/Dense_0": "mlp/fc1",
    r"MlpBlock_3/Dense_1": "mlp/fc2",
    r"MultiHeadDotProductAttention_1": "attn",
    r"attn/out": "attn/proj",
    r"^embedding": "patch_embed/proj",
    r"^cls$": "cls_token",
    r"posembed_input/pos_embedding": "pos_embed",
    r"encoder_norm": "norm",
    r"pre_logits": "head/pre_logits",
    r"(kernel|scale)$": "weight",
    r"/": ".",
}


def import_weights(path: Path, scale: float = 0.8, vit_heads: int | None = None) -> tuple[MANIQA, Params]:
    """A whole MANIQA, or a backbone, whose parameters hold only "vit". Sizes come from the shapes."""
    tensors = read_tensors(path)
    try:
        if any("encoderblock_" in name for name in tensors):
            tensors = _from_augreg(tensors)
        whole = any(name.startswith(("vit.", "tablock", "swintransformer", "fc_")) for name in tensors)
        tensors = {name if whole else f"vit.{name}": tensor for name, tensor in tensors.items()}
        tensors = {name: tensor for name, tensor in tensors.items() if not _IGNORED.fullmatch(name)}
        model = _model_for(tensors, scale, vit_heads)
        return model, _convert(tensors, param_shapes(model, backbone_only=not whole))
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"{path}: {error}") from None


def _rename(name: str, table: dict[str, str]) -> str:
    for pattern, replacement in table.items():
        name = re.sub(pattern, replacement, name)
    return name


def _convert(tensors: Tensors, shapes: dict[str, tuple[int, ...]]) -> Params:
    names = {ours: _rename(ours, _RENAMES) for ours in shapes}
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


def _model_for(tensors: Tensors, scale: float, vit_heads: int | None) -> MANIQA:
    """Each size is the one that most tensors agree on, so that a misshapen one is the one reported."""
    published: dict[str, Any] = dict(default_config().maniqa)

    def size(pattern: str, axis: int, otherwise: int) -> int:
        found = [
            t.shape[axis] for name, t in tensors.items() if re.search(pattern, name) and t.ndim > max(axis, 0)
        ]
        return max(found, key=found.count, default=otherwise)

    width, patch = (
        size(r"^vit.*norm\d", 0, published["width"]),
        size(r"patch_embed.*weight", 2, published["patch"]),
    )
    side = math.isqrt(size(r"tablock", 0, 0) or size(r"pos_embed", 1, 785))
    sizes = {
        "window": side * patch,
        "patch": patch,
        "width": width,
        "vit_heads": vit_heads or max(width // 64, 2),
        "vit_mlp": size(r"^vit.*fc1", 0, published["vit_mlp"]),
        "swin_mlp": size(r"^swin.*fc1", 0, published["swin_mlp"]),
        "swin_heads": size(r"bias_table", 1, published["swin_heads"]),
    }
    if width % sizes["vit_heads"]:
        raise ValueError(f"a width of {width} cannot be divided among {sizes['vit_heads']} heads")
    return MANIQA(dctt=False, **(published | sizes | {"scale": scale}))


def _from_augreg(tensors: Tensors) -> Tensors:
    """To timm's names and shapes, where query, key and value are one matrix."""
    timm = {}
    for name, tensor in tensors.items():
        renamed = _rename(name, _FROM_AUGREG)
        if name.endswith("kernel") and tensor.ndim == 4:
            tensor = tensor.transpose(3, 2, 0, 1)
        elif name.endswith("kernel"):
            tensor = (
                tensor.reshape(-1, tensor.shape[-1]) if "/out/" in name else tensor.reshape(len(tensor), -1)
            ).T
        timm[renamed] = tensor.ravel() if name.endswith("bias") else tensor
    for name in [name for name in timm if ".query." in name]:
        parts = [name.replace("query", part) for part in ("query", "key", "value")]
        if all(part in timm and timm[part].shape == timm[name].shape for part in parts):
            timm[name.replace("query", "qkv")] = np.concatenate([timm.pop(part) for part in parts])
    return timm
