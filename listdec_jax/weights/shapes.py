"""The shapes of a model's parameters, and checking weights against them."""

from collections.abc import Mapping

import jax
from flax import traverse_util

from listdec_jax.errors import InputError
from listdec_jax.weights.architectures import Model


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
