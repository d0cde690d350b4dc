"""What is needed only to read the models of earlier releases, and to write models that they can read."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import safetensors.numpy
from flax import traverse_util

from listdec_jax.config.schema import MODELS
from listdec_jax.models.base import Model, Params
from listdec_jax.models.soundness import check_scores
from listdec_jax.models.user import UserNetwork
from listdec_jax.models.variables import is_continuous
from listdec_jax.weights.layouts import Tensors
from listdec_jax.weights.shapes import Shapes, check_shapes

# The settings that came after version 2: the version that brought each, and its value in earlier ones.
_LATER_SETTINGS = {"window_offset": (3, 0), "previous_margin": (4, None), "pooling": (4, "max_min")}


def use_oldest_version(description: dict[str, Any], model: Model, weights: Tensors) -> None:
    """Describes a model in the oldest format that can hold it, so that earlier releases open it too."""
    if description["architecture"] not in MODELS:
        if model.input_kind == "window" and all(map(is_continuous, weights.values())):
            description["format_version"] = 4
        return
    settings = description["settings"]
    versions = [5 if description["architecture"] == "referee" else 2, 3 if "backbone" in description else 2]
    for name, (version, earlier_value) in _LATER_SETTINGS.items():
        if settings.get(name, earlier_value) == earlier_value:
            settings.pop(name, None)
        else:
            versions.append(version)
    description["format_version"] = max(versions)


def upgrade_settings(description: dict[str, Any]) -> None:
    """Keeps the scores of a model of an earlier format."""
    version, settings = description["format_version"], description["settings"]
    if version == 1 and description["architecture"] == "cnn":
        settings["stride"] = settings["window"]  # its windows did not overlap
    if version < 4 and description["architecture"] not in MODELS:
        settings["previous_margin"] = None  # even if it names `previous`, it was trained without


def upgrade_weights(description: dict[str, Any], model: Model, weights: Tensors, shapes: Shapes) -> None:
    """Gives the weights of an earlier format the names and `shapes` that the model has now."""
    for name in weights.keys() & shapes.keys():
        if (weights[name].shape, shapes[name]) == ((1,), ()):  # as release 0.3 saved a scalar
            weights[name] = weights[name].reshape(())
    if (
        description["format_version"] < 5
        and isinstance(model, UserNetwork)
        and shapes.keys() - weights.keys()
    ):
        # An NNX module's integers were not saved. They were those that it is built with from seed 0.
        built = {"variables": jax.device_get(jax.jit(model.initial_variables)(jax.random.key(0)))}
        for name, array in traverse_util.flatten_dict(built, sep="/").items():
            if not is_continuous(array):
                weights.setdefault(name, array)


def check_if_unchecked(description: dict[str, Any], model: Model, params: Params) -> None:
    """Up to release 0.4, which did not record a model's `code`, any network was trained, sound or not."""
    if isinstance(model, UserNetwork) and "code" not in description:
        check_scores(model, params)


def upgrade_checkpoint(stored: Any, target: dict[str, Any]) -> Any:
    """Gives the arrays of a user's run of release 0.4 the structure of `target`, a state or its parameters.

    That release did not split a variable's name at its slashes. It saved no integers, and so
    its run goes on without them.
    """

    def name_of(path: Any) -> str:
        return jax.tree_util.keystr(path, simple=True, separator="/")

    def shapes_of(tree: Any) -> Shapes:
        return {name_of(path): array.shape for path, array in jax.tree.leaves_with_path(tree)}

    if "params" in target:
        weights = traverse_util.flatten_dict(target["params"])
        floats = {path: array for path, array in weights.items() if is_continuous(array)}
        target = target | {"params": traverse_util.unflatten_dict(floats)}
    arrays = {name_of(path): array for path, array in jax.tree.leaves_with_path(stored)}
    check_shapes(arrays, shapes_of(target))
    return jax.tree.map_with_path(lambda path, blank: arrays[name_of(path)].astype(blank.dtype), target)


def read_weights(content: bytes) -> Tensors:
    """Reads a weights file. Release 0.4 saved a user's bfloat16 as it was, which NumPy's reader refuses."""
    try:
        return safetensors.numpy.load(content)
    except KeyError:
        types = {"BF16": jnp.bfloat16, "F16": np.float16, "F32": np.float32}
        return {
            name: np.frombuffer(view["data"], types[view["dtype"]]).reshape(view["shape"]).astype(np.float32)
            for name, view in safetensors.deserialize(content)
        }
