"""Writes and reads a model folder: `model.json`, which describes the model, and `weights.safetensors`."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from etils import epath
from flax import traverse_util

from listdec_jax import user_code
from listdec_jax.config.schema import MODELS
from listdec_jax.errors import InputError, check_format
from listdec_jax.models.base import Model, Params
from listdec_jax.provenance import code
from listdec_jax.provenance.model import check_class
from listdec_jax.storage import files
from listdec_jax.weights import legacy
from listdec_jax.weights.architectures import build_model, built_in_name
from listdec_jax.weights.difference import backbone_tensors, without_backbone
from listdec_jax.weights.layouts import Tensors
from listdec_jax.weights.shapes import check_shapes, is_backbone_only, param_shapes
from listdec_jax.weights.shipped import SHIPPED

FORMAT_VERSION = 5


class DamagedModel(InputError):
    """A file of a model folder is missing or cut short."""


def save_model(
    folder: files.PathLike, model: Model, params: Params, step: int | None = None, over: str = ""
) -> None:
    """Writes a model folder.

    Args:
      folder: Where to write it.
      model: The model.
      params: Its parameters, or those of its backbone alone.
      step: The training step. The weights file records it, so that a stale file shows.
      over: A backbone on the Hub, as "hf:OWNER/NAME". The tensors that equal that backbone's are left out.
    """
    root = files.resolve(folder)
    leaves = traverse_util.flatten_dict(params, sep="/")
    weights = {name: np.asarray(leaf, order="C") for name, leaf in leaves.items()}
    description = {
        "format_version": FORMAT_VERSION,
        "architecture": built_in_name(model) or user_code.save_class(root, model.saved_class()),
        "backbone_only": is_backbone_only(params),
        "settings": model.saved_settings(),
    }
    if not built_in_name(model):
        description["code"] = code.of_component(model.saved_class())
    if over:
        weights, description["backbone"] = without_backbone(weights, over)
    legacy.use_oldest_version(description, model, weights)
    metadata = None if step is None else {"step": str(step)}
    files.write(root / "weights.safetensors", safetensors.numpy.save(weights, metadata))
    files.write_json(root / "model.json", description)


def load_model(
    folder: files.PathLike,
    allow_backbone: bool = False,
    network: Any = None,
    trust: bool = False,
    download: bool = False,
    allow_edits: bool = False,
) -> tuple[Model, Params]:
    """Reads a model folder. A folder alone never makes us run any code.

    Args:
      folder: The folder that holds `model.json`.
      allow_backbone: Whether to accept a folder that holds only a backbone's weights.
      network: The class of a user's model.
      trust: Whether to run the file that a user's model names, if `network` is not given.
      download: Whether to fetch the backbone of a model that was saved without it.
      allow_edits: Whether `network` may be other code than the model was trained with.

    Returns:
      The model and its parameters.
    """
    root = files.resolve(folder)
    description, weights = _read_files(folder)
    try:
        check_format("model.json", description["format_version"], FORMAT_VERSION)
        backbone_only = description.get("backbone_only", False)
        if backbone_only and not allow_backbone:
            raise ValueError(
                "it is only a backbone, which can start a training (train.init) but cannot score"
            )
        legacy.upgrade_settings(description)
        model = _build_described(root, description, network, trust, allow_edits)
        if "backbone" in description:
            weights |= backbone_tensors(description["backbone"], download)
        # Our tests check the shipped models, and to trace a network would slow every start.
        if Path(root) not in SHIPPED.values():
            shapes = param_shapes(model, backbone_only)
            legacy.upgrade_weights(description, model, weights, shapes)
            check_shapes(weights, shapes)
        params = traverse_util.unflatten_dict(weights, sep="/")
        legacy.check_if_unchecked(description, model, params)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder}: not a usable model: {error}") from error
    return model, params


def training_step_of(folder: files.PathLike) -> int | None:
    """Reads the step at which a whole model folder was saved, if its weights file says."""
    with (files.resolve(folder) / "weights.safetensors").open("rb") as file:
        header_length = int.from_bytes(file.read(8), "little")
        header = json.loads(file.read(header_length))
    step = header.get("__metadata__", {}).get("step")
    return None if step is None else int(step)


def _read_files(folder: files.PathLike) -> tuple[dict[str, Any], Tensors]:
    """Reads the description and the weights, or raises `DamagedModel`."""
    root = files.resolve(folder)
    description = files.read_json(root / "model.json")
    if description is None:
        raise DamagedModel(f"{folder}: not a usable model: model.json is missing or cut short")
    try:
        weights = legacy.read_weights((root / "weights.safetensors").read_bytes())
    except (OSError, KeyError, safetensors.SafetensorError) as error:
        cause = f"weights.safetensors is missing or cut short ({error})"
        raise DamagedModel(f"{folder}: not a usable model: {cause}") from None
    return description, weights


def _build_described(
    root: epath.Path, description: dict[str, Any], network: Any, trust: bool, allow_edits: bool
) -> Model:
    """Builds the model that a folder describes. A user's model needs its class as `network`, or `trust`."""
    architecture = description["architecture"]
    if architecture in MODELS:
        return build_model(architecture, description["settings"])
    network = user_code.resolve(
        network or user_code.saved_class(root, architecture, trust), "--network", MODELS
    )
    if not allow_edits:
        check_class(root, description, network)
    return build_model(network, description["settings"])
