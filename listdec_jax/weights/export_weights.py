"""Writes a MANIQA as the published PyTorch network's state dict, by the importer's table read backwards."""

import importlib.util
import io
import re
from pathlib import Path

import numpy as np
import safetensors.numpy
from flax import traverse_util

from listdec_jax.errors import InputError
from listdec_jax.models.base import Model, Params
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.sstb import relative_position_index, shift_mask
from listdec_jax.storage import files
from listdec_jax.weights.hub_config import HubConfig
from listdec_jax.weights.import_weights import RENAMES, pytorch_shape
from listdec_jax.weights.layouts import Tensors, rename

STATE_DICT_ENDINGS = (".safetensors", ".pt", ".pth")
_VIT_BLOCKS = 12
_IMAGENET_CLASSES = 1000


def save_state_dict(path: Path, model: Model, params: Params, input_range: tuple[float, float]) -> None:
    """Writes a file that the published network loads strictly, and which takes pixels in `input_range`."""
    if not isinstance(model, MANIQA):
        raise InputError("only a MANIQA can be written as the published network's state dict")
    if model.taps != MANIQA.taps or model.swin_width not in (0, model.width):
        raise InputError(
            f"the published network reads the ViT's blocks {MANIQA.taps} and has no swin_width, so it cannot "
            f"hold a model with the taps {model.taps} and a swin_width of {model.swin_width}"
        )
    tensors = state_dict(model, params, input_range)
    if path.suffix == ".safetensors":
        files.write(path, safetensors.numpy.save(tensors))
        return
    if not importlib.util.find_spec("torch"):
        raise InputError(f"{path}: writing that format needs PyTorch; a .safetensors file does not")
    import torch

    buffer = io.BytesIO()
    torch.save({name: torch.tensor(tensor) for name, tensor in tensors.items()}, buffer)
    files.write(path, buffer.getvalue())


def state_dict(model: MANIQA, params: Params, input_range: tuple[float, float]) -> Tensors:
    """Gives our parameters the published names and axes, and adds what that network stores beside them."""
    embedding = HubConfig().with_range(*input_range).for_its_input(params["vit"]["embedding"])
    params = params | {"vit": params["vit"] | {"embedding": embedding}}
    tensors = {}
    for ours, leaf in traverse_util.flatten_dict(params, sep="/").items():
        tensor = np.asarray(leaf)
        if ours.endswith("kernel"):
            tensor = tensor.transpose(3, 2, 0, 1) if tensor.ndim == 4 else tensor.T
        tensors[rename(ours, RENAMES)] = tensor.reshape(pytorch_shape(ours, leaf.shape))
    tensors |= _dead_layers(model, tensors) | _buffers(model, tensors)
    return {name: np.ascontiguousarray(tensor) for name, tensor in tensors.items()}


def _dead_layers(model: MANIQA, tensors: Tensors) -> Tensors:
    """Makes zeros for the layers that the published network has, and that never affect its score."""
    width = model.width
    weights: dict[str, tuple[int, ...]] = {"vit.norm": (width,), "vit.head": (_IMAGENET_CLASSES, width)}
    weights |= {
        f"swintransformer{stage}.downsample": (width // stage, width // stage, 3, 3) for stage in (1, 2)
    }
    shapes = {f"{layer}.weight": shape for layer, shape in weights.items()}
    shapes |= {f"{layer}.bias": shape[:1] for layer, shape in weights.items()}
    for name, tensor in tensors.items():
        if name.startswith("vit.blocks.0."):
            for block in range(max(model.taps) + 1, _VIT_BLOCKS):
                shapes[name.replace(".0.", f".{block}.", 1)] = tensor.shape
    return {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}


def _buffers(model: MANIQA, tensors: Tensors) -> Tensors:
    """Computes the index and the mask that each Swin block stores. Every second block is shifted."""
    window = model.swin_window
    side = model.window // model.patch
    buffers = {}
    for name in tensors:
        if block := re.fullmatch(r"(.*\.blocks\.(\d))\.attn\.relative_position_bias_table", name):
            buffers[f"{block[1]}.attn.relative_position_index"] = relative_position_index(window).astype(
                np.int64
            )
            if int(block[2]) % 2 and side > window:
                buffers[f"{block[1]}.attn_mask"] = shift_mask(side, window, window // 2)[:, 0]
    return buffers
