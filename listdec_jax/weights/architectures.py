"""From a model's name or class, and its settings, to the model."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import flax.linen as nn

from listdec_jax import plugins
from listdec_jax.errors import InputError
from listdec_jax.models.base import WindowModel
from listdec_jax.models.cnn import CNN
from listdec_jax.models.compact import Compact
from listdec_jax.models.comparer import Comparer
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.user import UserNetwork

ARCHITECTURES: dict[str, Any] = {"cnn": CNN, "maniqa": MANIQA, "compact": Compact, "comparer": Comparer}
Model = WindowModel | Compact | Comparer

_OF_THE_WINDOWS = ("dctt", "window", "stride", "window_offset")
_UNSAVED = ("parent", "name", "dtype", "remat", "fused_attention")  # the last three belong to the device


def build_model(architecture: Any, settings: Mapping[str, Any], dctt: bool = True) -> Model:
    kind = plugins.resolve(architecture, ARCHITECTURES, "the model")
    name = plugins.describe(architecture)
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        raise InputError(f"the model must be a class of flax.linen.Module, and {name} is not")
    try:
        settings = _frozen(json.loads(json.dumps(dict(settings))))
    except TypeError as error:
        raise InputError(f"the options of {name} are saved as JSON: {error}") from None
    if issubclass(kind, Model):
        return plugins.call(kind, {"dctt": dctt}, settings)
    windows = {"dctt": dctt} | {key: settings.pop(key) for key in _OF_THE_WINDOWS if key in settings}
    return UserNetwork(**windows, network=kind, options=settings)


def description_of(model: Model) -> tuple[str, dict[str, Any]]:
    """What `build_model` would take: our name or a reference to the user's class, and the settings."""
    # An offset of 0 is left out, so that such a model keeps the earlier format.
    unsaved = _UNSAVED if getattr(model, "window_offset", 0) else (*_UNSAVED, "window_offset")
    if isinstance(model, UserNetwork):
        windows = {key: getattr(model, key) for key in _OF_THE_WINDOWS if key not in unsaved}
        return plugins.reference_to(model.network), windows | dict(model.options or {})
    names = {kind: name for name, kind in ARCHITECTURES.items()}
    fields = [field.name for field in dataclasses.fields(model) if field.name not in unsaved]
    architecture = names.get(type(model)) or plugins.reference_to(type(model))
    return architecture, {name: getattr(model, name) for name in fields}


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
