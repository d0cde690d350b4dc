"""A wrapper that lets a user's own Flax module be trained, saved and scored as a window network."""

import functools
from collections.abc import Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax import plugins
from listdec_jax.errors import InputError
from listdec_jax.models.base import WindowModel
from listdec_jax.models.layers import Keys

STATISTICS = "statistics"  # the collection in which a training step finds BatchNorm's new averages
WINDOW_FIELDS = ("dctt", "window", "stride", "window_offset")  # the settings that go to the wrapper


class UserNetwork(WindowModel):
    """Wraps a module that maps (N, window, window, 3) float32 RGB in [0, 1] to (N,) or (N, 1) scores.

    The module's variables, of every collection, are kept as one parameter, so that they are saved like
    any other.

    Attributes:
      network: The module's class.
      options: Its fields.
    """

    network: Any = None
    options: Mapping[str, Any] | None = None

    @nn.compact
    def __call__(self, pixels: jax.Array, keys: Keys = None) -> jax.Array:
        network = plugins.call(self.network, {"window": self.window, "parent": None}, self.options)
        name = plugins.describe(self.network)
        blank = jnp.zeros((1, *pixels.shape[1:]))
        mode = _mode_arguments(network, training=keys is not None)
        with plugins.blamed_on(name):
            init = functools.partial(network.init, **_mode_arguments(network, training=False))
            variables = self.param("variables", init, blank)
            untrained = {
                collection: jax.lax.stop_gradient(values)
                for collection, values in variables.items()
                if collection != "params"
            }
            rngs = {} if keys is None else {"dropout": keys[0]}
            scores, updated = network.apply(
                variables | untrained, pixels / 255, rngs=rngs, mutable=list(untrained), **mode
            )
        _check_scores(name, scores, pixels)
        if not self.is_initializing():
            self.sow(STATISTICS, "variables", updated, reduce_fn=lambda _, new: new, init_fn=dict)
        return scores.reshape(-1).astype(jnp.float32)

    @nn.nowrap
    def saved_class(self) -> type:
        return self.network

    @nn.nowrap
    def saved_settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in WINDOW_FIELDS} | dict(self.options or {})


def _mode_arguments(network: nn.Module, training: bool) -> dict[str, bool]:
    """Returns the arguments that tell the module whether it is training, under the names that it takes."""
    usual = {"train": training, "training": training, "deterministic": not training}
    return {name: value for name, value in usual.items() if name in plugins.parameters_of(network)}


def _check_scores(name: str, scores: Any, pixels: jax.Array) -> None:
    """Refuses an output that is not one score for each window."""
    shape = getattr(scores, "shape", type(scores).__name__)
    if shape not in ((len(pixels),), (len(pixels), 1)):
        raise InputError(
            f"{name} must give one score a window, (N,) or (N, 1); for {pixels.shape} it gave {shape}"
        )
