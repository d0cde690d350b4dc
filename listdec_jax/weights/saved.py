"""A saved model: a folder with `model.json` (architecture, preprocessing) and `weights.safetensors`."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from flax import traverse_util

from listdec_jax import files
from listdec_jax.errors import InputError, check_format
from listdec_jax.models.base import Params
from listdec_jax.weights.architectures import ARCHITECTURES, Model, build_model, description_of
from listdec_jax.weights.difference import backbone_tensors, without_backbone
from listdec_jax.weights.shapes import check_shapes, param_shapes
from listdec_jax.weights.shipped import SHIPPED

FORMAT_VERSION = 3
_PLAIN_VERSION = 2  # of a model with no window offset and all its weights, which release 0.2 can open


class DamagedModel(InputError):
    """A file of a model folder is missing or cut short."""


def save_model(
    folder: files.PathLike, model: Model, params: Params, step: int | None = None, over: str = ""
) -> None:
    """Writes a model folder.

    The weights file records the training `step`, so that a stale one shows. If `over` names a backbone
    on the Hub, the tensors that equal that backbone's are left out.
    """
    root = files.resolve(folder)
    weights = {k: np.ascontiguousarray(v) for k, v in traverse_util.flatten_dict(params, sep="/").items()}
    architecture, settings = description_of(model)
    description = {
        "format_version": FORMAT_VERSION if over or "window_offset" in settings else _PLAIN_VERSION,
        "architecture": architecture,
        "backbone_only": list(params) == ["vit"],
        "settings": settings,
    }
    if over:
        weights, description["backbone"] = without_backbone(weights, over)
    metadata = None if step is None else {"step": str(step)}
    files.write(root / "weights.safetensors", safetensors.numpy.save(weights, metadata))
    files.write_json(root / "model.json", description)


def load_model(
    folder: files.PathLike,
    allow_backbone: bool = False,
    network: Any = None,
    trust: bool = False,
    download: bool = False,
) -> tuple[Model, Params]:
    """A folder never makes us import anything: a user's model needs its class as `network`, or `trust`."""
    root = files.resolve(folder)
    if (description := files.read_json(root / "model.json")) is None:
        raise DamagedModel(f"{folder}: not a usable model: model.json is missing or cut short")
    try:
        weights = safetensors.numpy.load((root / "weights.safetensors").read_bytes())
    except (OSError, KeyError, safetensors.SafetensorError) as error:
        cause = f"weights.safetensors is missing or cut short ({error})"
        raise DamagedModel(f"{folder}: not a usable model: {cause}") from None
    try:
        version = description["format_version"]
        check_format("model.json", version, FORMAT_VERSION)
        if (backbone_only := description.get("backbone_only", False)) and not allow_backbone:
            raise ValueError(
                "it is only a backbone, which can start a training (train.init) but cannot score"
            )
        architecture, settings = description["architecture"], description["settings"]
        if version == 1 and architecture == "cnn":
            settings["stride"] = settings["window"]
        if architecture not in ARCHITECTURES and not (network or trust):
            raise ValueError(
                f"it needs the code {architecture}; name that class with --network (network= in Python), "
                "or let that file run with --trust (trust=True)"
            )
        ours = architecture in ARCHITECTURES
        model = build_model(architecture if ours else network or architecture, settings)
        if "backbone" in description:
            weights |= backbone_tensors(description["backbone"], download)
        # Our tests check the shipped models, and to trace a network would slow every start.
        if Path(root) not in SHIPPED.values():
            shapes = {name: weight.shape for name, weight in weights.items()}
            check_shapes(shapes, param_shapes(model, backbone_only))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder}: not a usable model: {error}") from None
    return model, traverse_util.unflatten_dict(weights, sep="/")


def training_step_of(folder: files.PathLike) -> int | None:
    """Reads the step at which a whole model folder was saved, if its weights file says."""
    with (files.resolve(folder) / "weights.safetensors").open("rb") as file:
        header = json.loads(file.read(int.from_bytes(file.read(8), "little")))
    step = header.get("__metadata__", {}).get("step")
    return None if step is None else int(step)
