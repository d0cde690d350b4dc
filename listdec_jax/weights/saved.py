"""A saved model: a folder with `model.json` (architecture, preprocessing) and `weights.safetensors`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import safetensors.numpy
from flax import traverse_util

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.weights.architectures import ARCHITECTURES, Model, build_model, description_of
from listdec_jax.weights.shipped import SHIPPED

FORMAT_VERSION = 2


class DamagedModel(InputError):
    """A file of a model folder is missing or cut short."""


def save_model(folder: files.PathLike, model: Model, params: Params, step: int | None = None) -> None:
    """Writes a model folder. The weights file records the training `step`, so that a stale one shows."""
    root = files.resolve(folder)
    weights = {k: np.ascontiguousarray(v) for k, v in traverse_util.flatten_dict(params, sep="/").items()}
    architecture, settings = description_of(model)
    description = {
        "format_version": FORMAT_VERSION,
        "architecture": architecture,
        "backbone_only": list(params) == ["vit"],
        "settings": settings,
    }
    metadata = None if step is None else {"step": str(step)}
    files.write(root / "weights.safetensors", safetensors.numpy.save(weights, metadata))
    files.write_json(root / "model.json", description)


def load_model(
    folder: files.PathLike, allow_backbone: bool = False, network: Any = None, trust: bool = False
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
        if (version := description["format_version"]) > FORMAT_VERSION:
            raise ValueError(f"its format, version {version}, needs a newer listdec_jax")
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


def param_shapes(model: Model, backbone_only: bool = False) -> dict[str, tuple[int, ...]]:
    params = jax.eval_shape(lambda: model.initial_params(jax.random.key(0)))
    leaves = traverse_util.flatten_dict(params, sep="/")
    return {name: leaf.shape for name, leaf in leaves.items() if not backbone_only or name.startswith("vit/")}


def check_shapes(found: Mapping[str, tuple[int, ...]], expected: Mapping[str, tuple[int, ...]]) -> None:
    """Names the missing, extra and misshapen tensors."""
    faults = [f"missing key {name}" for name in expected if name not in found]
    faults += [f"extra key {name}" for name in found if name not in expected]
    faults += [
        f"{name} has shape {found[name]}, not {shape}"
        for name, shape in expected.items()
        if found.get(name, shape) != shape
    ]
    if faults:
        raise InputError("; ".join(faults[:8]) + (f"; and {len(faults) - 8} more" if len(faults) > 8 else ""))
