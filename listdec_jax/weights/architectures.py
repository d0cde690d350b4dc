"""Builds a model from its name or class and its settings, and describes a model in those terms."""

import json
from collections.abc import Mapping
from typing import Any

import flax.linen as nn

from listdec_jax import plugins
from listdec_jax.errors import InputError
from listdec_jax.models.base import Model
from listdec_jax.models.cnn import CNN
from listdec_jax.models.compact import Compact
from listdec_jax.models.comparer import Comparer
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.user import WINDOW_FIELDS, UserNetwork

# The names are those of `config.model`, and are stored in `model.json`.
ARCHITECTURES: dict[str, Any] = {"cnn": CNN, "maniqa": MANIQA, "compact": Compact, "comparer": Comparer}


def build_model(architecture: Any, settings: Mapping[str, Any], dctt: bool = True) -> Model:
    """Builds a model. A Flax module that is not a `Model` is wrapped as a window network.

    Args:
      architecture: A name in `ARCHITECTURES`, a reference such as "FILE.py:CLASS", or a class.
      settings: The model's fields.
      dctt: The value of the field `dctt`, if the model has one and `settings` does not give it.
    """
    model_class = plugins.resolve(architecture, ARCHITECTURES, "the model")
    name = plugins.describe(architecture)
    if not (isinstance(model_class, type) and issubclass(model_class, nn.Module)):
        raise InputError(f"the model must be a class of flax.linen.Module, and {name} is not")
    try:
        # The round trip makes a new model equal to the same one after it is saved and loaded.
        fields = _lists_to_tuples(json.loads(json.dumps(dict(settings))))
    except TypeError as error:
        raise InputError(f"the options of {name} are saved as JSON: {error}") from None
    if issubclass(model_class, Model):
        return plugins.call(model_class, {"dctt": dctt}, fields)
    window_fields = {"dctt": dctt} | {key: fields.pop(key) for key in WINDOW_FIELDS if key in fields}
    return UserNetwork(**window_fields, network=model_class, options=fields)


def description_of(model: Model) -> tuple[str, dict[str, Any]]:
    """Returns the architecture and the settings from which `build_model` builds this model again."""
    names = {model_class: name for name, model_class in ARCHITECTURES.items()}
    model_class = model.saved_class()
    return names.get(model_class) or plugins.reference_to(model_class), model.saved_settings()


def _lists_to_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _lists_to_tuples(item) for key, item in value.items()}
    return tuple(map(_lists_to_tuples, value)) if isinstance(value, list) else value
