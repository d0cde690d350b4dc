"""Builds a model from its name or class and its settings, and describes a model in those terms."""

import json
import pkgutil
from collections.abc import Mapping
from typing import Any

from listdec_jax import user_code
from listdec_jax.config.schema import MODELS
from listdec_jax.errors import InputError
from listdec_jax.models.base import Model
from listdec_jax.models.flax_apis import adapter_for
from listdec_jax.models.user import UserFrameNetwork, UserNetwork, asks_for_previous, takes_planes


def build_model(architecture: Any, settings: Mapping[str, Any], dctt: bool = True) -> Model:
    """Builds a model. A Flax module that is not a `Model` is wrapped, as a window or a frame network.

    Args:
      architecture: A name in `MODELS`, a reference such as "FILE.py:CLASS", or a class.
      settings: The model's fields.
      dctt: The value of the field `dctt`, if the model has one and `settings` does not give it.
    """
    name = user_code.describe(architecture)
    if architecture in MODELS:
        model_class = pkgutil.resolve_name(MODELS[architecture])
    else:
        model_class = user_code.resolve(architecture, "the model", MODELS)
    if not adapter_for(model_class):
        raise InputError(
            f"the model must be a class of flax.linen.Module or flax.nnx.Module, and {name} is not"
        )
    try:
        # The round trip makes a new model equal to the same one after it is saved and loaded.
        fields = _lists_to_tuples(json.loads(json.dumps(dict(settings))))
    except TypeError as error:
        raise InputError(f"the options of {name} are saved as JSON: {error}") from None
    if issubclass(model_class, Model):
        if fields.get("previous_margin", 0) is None:  # which is the default, where there is such a field
            del fields["previous_margin"]
        return model_class(**user_code.arguments_for(model_class, {"dctt": dctt}, fields))

    if takes_planes(model_class):
        own = {key: fields.pop(key) for key in UserFrameNetwork.own_fields if key in fields}
        return UserFrameNetwork(**own, network=model_class, options=fields)

    window_fields: dict[str, Any] = {"dctt": dctt}
    if asks_for_previous(model_class):
        window_fields["previous_margin"] = 0
    elif fields.get("previous_margin"):
        raise InputError(f"previous_margin is set, but the __call__ of {name} has no argument `previous`")
    else:
        fields.pop("previous_margin", None)
    window_fields |= {key: fields.pop(key) for key in UserNetwork.own_fields if key in fields}
    return UserNetwork(**window_fields, network=model_class, options=fields)


def built_in_name(model: Model) -> str | None:
    """Returns the name under which `MODELS` has this model's class, if it does."""
    model_class = model.saved_class()
    names = {reference: name for name, reference in MODELS.items()}
    return names.get(f"{model_class.__module__}:{model_class.__qualname__}")


def _lists_to_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _lists_to_tuples(item) for key, item in value.items()}
    return tuple(map(_lists_to_tuples, value)) if isinstance(value, list) else value
