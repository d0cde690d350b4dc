"""Converts published MANIQA and ViT weights to our layout. Each key is used, ignored by name, or reported."""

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
from listdec_jax.output.progress import warn
from listdec_jax.weights.hub import HUB_WEIGHTS
from listdec_jax.weights.hub_config import HubConfig, read_hub_config
from listdec_jax.weights.layouts import Tensors, as_timm, is_augreg, rename
from listdec_jax.weights.shapes import Shapes, check_shapes, param_shapes
from listdec_jax.weights.tensor_files import read_tensors

# These turn our parameter names into the published ones, and are applied in order.
RENAMES = {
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
# Only the names in a whole MANIQA start so.
_MANIQA_PREFIXES = ("vit.", "tablock", "swintransformer", "fc_")
# Layers that cannot affect the score, and buffers that follow from the sizes.
_IGNORED = re.compile(
    r"vit\.(norm|head)\..*|swintransformer\d\.downsample\.(weight|bias)"
    r"|swintransformer\d\..*\.(attn_mask|relative_position_index)"
)
# The ViT blocks that a whole MANIQA stores and never reads.
_AFTER_THE_TAPS = re.compile(r"vit\.blocks\.1[01]\..*")

_USUAL_HEAD_WIDTH = 64  # the channels of one attention head in ViT-Ti, -S, -B and -L
_MOST_HEADS = 16  # which ViT-L and all larger ones have


def import_weights(
    path: Path,
    scale: float = MANIQA.scale,
    vit_heads: int | None = None,
    input_range: tuple[float, float] | None = None,
) -> tuple[MANIQA, Params]:
    """Reads a whole MANIQA or a ViT backbone. The model's sizes come from the tensors' shapes.

    Args:
      path: A weights file, or a folder as the Hugging Face Hub lays it out.
      scale: The SSTBs' scale, which weights do not record.
      vit_heads: The number of the ViT's heads. By default it is read from `config.json`, or else guessed.
      input_range: The values of black and white that the network was trained on. By default they are read
        from the JSON files beside it, or else taken to be -1 and 1.

    Returns:
      The model and its parameters. Those of a backbone hold only "vit".
    """
    path = next((path / name for name in HUB_WEIGHTS if (path / name).is_file()), path)
    tensors = read_tensors(path)
    try:
        has_known_input = is_augreg(tensors)  # those always take pixels in [-1, 1]
        tensors = as_timm(tensors)
        is_whole = any(name.startswith(_MANIQA_PREFIXES) for name in tensors)
        tensors = _used_tensors(tensors, is_whole)
        hub_config = HubConfig() if is_whole else read_hub_config(path.parent)
        if input_range:
            hub_config = hub_config.with_range(*input_range)

        model = _infer_model(tensors, vit_heads or hub_config.heads)
        model = model.clone(scale=scale, vit_epsilon=hub_config.epsilon)
        params = _convert(tensors, param_shapes(model, backbone_only=not is_whole))
        params["vit"]["embedding"] = hub_config.for_our_input(params["vit"]["embedding"])
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"{path}: {error}") from None
    if not (has_known_input or hub_config.states_input):
        _warn_of_assumed_input(path, is_whole)
    return model, params


def _used_tensors(tensors: Tensors, is_whole: bool) -> Tensors:
    """Drops the tensors that we never read, and names a backbone's as a whole MANIQA would."""
    if is_whole:
        tensors = {name: tensor for name, tensor in tensors.items() if not _AFTER_THE_TAPS.fullmatch(name)}
    else:
        tensors = {f"vit.{name}": tensor for name, tensor in tensors.items()}
    return {name: tensor for name, tensor in tensors.items() if not _IGNORED.fullmatch(name)}


def _infer_model(tensors: Tensors, vit_heads: int | None) -> MANIQA:
    """Builds the model whose sizes the tensors have."""
    size = functools.partial(_commonest_size, tensors)
    depth = len({name.split(".")[2] for name in tensors if name.startswith("vit.blocks.")})
    if not depth:
        raise ValueError("it holds neither a MANIQA nor a ViT in a layout that is known")

    width = size(r"^vit.*norm\d", axis=0, default=MANIQA.width)
    patch = size(r"patch_embed.*weight", axis=2, default=MANIQA.patch)
    # The root rounds away the class token, which the positions count.
    positions = size(r"pos_embed", axis=1, default=(MANIQA.window // MANIQA.patch) ** 2 + 1)
    side = math.isqrt(size(r"tablock", axis=0, default=0) or positions)
    heads = vit_heads or min(max(width // _USUAL_HEAD_WIDTH, 2), _MOST_HEADS)
    if width % heads:
        raise ValueError(f"a width of {width} cannot be divided among {heads} heads")

    sizes: dict[str, Any] = {
        "window": side * patch,
        "patch": patch,
        "width": width,
        "vit_heads": heads,
        "vit_mlp": size(r"^vit.*fc1", axis=0, default=MANIQA.vit_mlp),
        "swin_mlp": size(r"^swin.*fc1", axis=0, default=MANIQA.swin_mlp),
        "swin_heads": size(r"bias_table", axis=1, default=MANIQA.swin_heads),
    }
    if all(name.startswith("vit.") for name in tensors):
        # A backbone keeps all its blocks. The layers after it are never built, and must only fit its grid.
        sizes["taps"] = tuple(range(depth))[-len(MANIQA.taps) :]
        sizes["swin_window"] = math.gcd(side, MANIQA.swin_window)
    return MANIQA(dctt=False, **sizes)


def _commonest_size(tensors: Tensors, pattern: str, axis: int, default: int) -> int:
    """Returns the length of an axis on which most of the matching tensors agree.

    A misshapen tensor is then the one that is reported.
    """
    matching = [tensor for name, tensor in tensors.items() if re.search(pattern, name)]
    lengths = [tensor.shape[axis] for tensor in matching if tensor.ndim > axis]
    return max(lengths, key=lengths.count, default=default)


def _convert(tensors: Tensors, shapes: Shapes) -> Params:
    """Checks the published tensors against our parameters' `shapes`, and gives them our names and axes."""
    theirs = {ours: rename(ours, RENAMES) for ours in shapes}
    check_shapes(tensors, {theirs[ours]: pytorch_shape(ours, shape) for ours, shape in shapes.items()})
    params = {}
    for ours, shape in shapes.items():
        tensor = tensors[theirs[ours]].astype(np.float32, copy=False)
        if not np.isfinite(tensor).all():
            raise ValueError(f"{theirs[ours]} holds values that are not finite")
        if ours.endswith("kernel"):
            tensor = tensor.transpose(2, 3, 1, 0) if tensor.ndim == 4 else tensor.T
        params[ours] = tensor.reshape(shape)
    return traverse_util.unflatten_dict(params, sep="/")


def pytorch_shape(name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Returns the shape that one of our parameters has in the published network."""
    if not name.endswith("kernel"):
        return shape
    *spatial, inputs, outputs = shape
    if "reduce" in name:  # our dense layer is their 1x1 convolution
        spatial = [1, 1]
    return (outputs, inputs, *spatial)


@functools.cache
def _warn_of_assumed_input(path: Path, is_whole: bool) -> None:
    """Warns once for each file, although a training reads it twice."""
    if is_whole:
        warn(
            f"{path} is taken to expect pixels from -1 to 1, as MANIQA's own checkpoints do; weights "
            "from the code of Zhang et al. need `listdec convert --input-range=0,1`"
        )
    else:
        warn(f"no JSON file beside {path} gives its input's mean and deviation; both are taken to be 0.5")
