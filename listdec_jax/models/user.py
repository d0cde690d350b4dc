"""Any Flax module as a window network."""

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


class UserNetwork(WindowModel):
    """`network(**options)` maps (N, window, window, 3) float32 RGB in [0, 1] to (N,) or (N, 1) scores.

    Its variables of every collection are kept as one parameter, so that they are saved like any other.
    """

    network: Any = None
    options: Mapping[str, Any] | None = None

    @nn.compact
    def __call__(self, pixels: jax.Array, keys: Keys = None) -> jax.Array:
        offered = {"window": self.window, "parent": None}
        network = plugins.call(self.network, offered, self.options)
        name = plugins.describe(self.network)
        blank, mode = jnp.zeros((1, *pixels.shape[1:])), self._mode(network, keys is not None)
        with plugins.blamed_on(name):
            initial = functools.partial(network.init, **self._mode(network, False))
            variables = self.param("variables", initial, blank)
            untrained = {kind: jax.lax.stop_gradient(v) for kind, v in variables.items() if kind != "params"}
            rngs = {} if keys is None else {"dropout": keys[0]}
            options = {"rngs": rngs, "mutable": list(untrained), **mode}
            scores, updated = network.apply(variables | untrained, pixels / 255, **options)
        if getattr(scores, "shape", None) not in ((len(pixels),), (len(pixels), 1)):
            shape = getattr(scores, "shape", type(scores).__name__)
            raise InputError(
                f"{name} must give one score a window, (N,) or (N, 1); for {pixels.shape} it gave {shape}"
            )
        if not self.is_initializing():
            self.sow(STATISTICS, "variables", updated, reduce_fn=lambda _, new: new, init_fn=dict)
        return scores.reshape(-1).astype(jnp.float32)

    @nn.nowrap
    def _mode(self, network: nn.Module, training: bool) -> dict[str, bool]:
        """Under whichever of the usual names the network takes it."""
        usual = {"train": training, "training": training, "deterministic": not training}
        return {name: value for name, value in usual.items() if name in plugins.parameters_of(network)}
