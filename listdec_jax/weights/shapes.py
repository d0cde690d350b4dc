"""Finds the shapes of a model's parameters, and checks weights against them."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from flax import traverse_util

from listdec_jax.errors import InputError
from listdec_jax.models.base import Model, Params

Shapes = dict[str, tuple[int, ...]]  # by a tensor's name

_MOST_FAULTS_NAMED = 8


def param_shapes(model: Model, backbone_only: bool = False) -> Shapes:
    """Traces the shape of each parameter, under a name such as "vit/block0/norm1/scale"."""
    params = jax.eval_shape(lambda: model.initial_params(jax.random.key(0)))
    leaves = traverse_util.flatten_dict(params, sep="/")
    return {name: leaf.shape for name, leaf in leaves.items() if not backbone_only or name.startswith("vit/")}


def is_backbone_only(params: Params) -> bool:
    """Tells whether the parameters are a ViT's alone, without MANIQA's other layers."""
    return list(params) == ["vit"]


def check_shapes(tensors: Mapping[str, Any], expected: Shapes) -> None:
    """Raises an `InputError` that names the missing, extra and misshapen tensors, if there are any."""
    found = {name: np.shape(tensor) for name, tensor in tensors.items()}
    faults = [f"missing key {name}" for name in expected if name not in found]
    faults += [f"extra key {name}" for name in found if name not in expected]
    faults += [
        f"{name} has shape {found[name]}, not {shape}"
        for name, shape in expected.items()
        if name in found and found[name] != shape
    ]
    if len(faults) > _MOST_FAULTS_NAMED:
        faults[_MOST_FAULTS_NAMED:] = [f"and {len(faults) - _MOST_FAULTS_NAMED} more"]
    if faults:
        raise InputError("; ".join(faults))
