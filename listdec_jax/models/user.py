"""A wrapper that lets a user's own Flax module be trained, saved and scored as a window network."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax import user_code
from listdec_jax.errors import InputError
from listdec_jax.models.base import DEVICES, Params, Previous, WindowModel
from listdec_jax.models.flax_apis import Variables, adapter_for

# The settings that go to the wrapper, and not to the module.
WINDOW_FIELDS = ("dctt", "window", "stride", "window_offset", "previous_margin")
_VERSIONS = "versions"  # vmap's name for the axis of a window's versions


class UserNetwork(WindowModel):
    """Wraps a module that maps (N, window, window, 3) float32 RGB in [0, 1] to (N,) or (N, 1) scores.

    The module's variables, of every collection, are kept as one parameter, so that they are saved like
    any other.

    Attributes:
      network: The module's class, of Linen or NNX.
      options: Its fields.
    """

    network: Any = None
    options: Mapping[str, Any] | None = None

    @nn.compact
    def __call__(self, pixels: jax.Array, keys: None = None, previous: Previous | None = None) -> jax.Array:
        """Scores (N, window, window, 3) uint8 windows. Training calls `score_versions` instead."""
        variables = self.param("variables", self._initial_variables)
        scores, _ = self._run(variables, None, pixels, previous)
        return scores

    @nn.nowrap
    def score_versions(
        self,
        params: Params,
        versions: Sequence[jax.Array],
        previous: Previous | None = None,
        keys: jax.Array | None = None,
    ) -> tuple[jax.Array, Params]:
        run = functools.partial(self._run, params["variables"])
        key = None if keys is None else keys[0]
        # BatchNorm takes its statistics from the whole batch, however many devices share that.
        axes = (DEVICES,) if key is not None and _is_bound(DEVICES) else ()
        if key is not None and _is_random(lambda key: run(key, versions[0], previous)[0], key):
            # Under vmap, all versions draw the same random numbers, whichever layer asks for them.
            run_version = functools.partial(run, key, previous=previous, axes=(*axes, _VERSIONS))
            scores, updated = jax.vmap(run_version, axis_name=_VERSIONS)(jnp.stack(versions))
            updated = jax.tree.map(lambda of_versions: of_versions[0], updated)
        else:
            previous = jax.tree.map(lambda one: jnp.concatenate([one] * len(versions)), previous)
            scores, updated = run(key, jnp.concatenate(versions), previous, axes)
        return scores.reshape(len(versions), -1), {"variables": updated}

    @nn.nowrap
    def _initial_variables(self, key: jax.Array) -> Variables:
        pixels, previous = self.blank_input()
        rgb, offered = _arguments(pixels, previous, training=False)
        with user_code.blamed_on(self.network):
            return self._adapter().init(key, rgb, offered)

    @nn.nowrap
    def _run(
        self,
        variables: Variables,
        key: jax.Array | None,
        pixels: jax.Array,
        previous: Previous | None,
        axes: tuple[str, ...] = (),
    ) -> tuple[jax.Array, Variables]:
        """Returns (N,) scores, and the variables that no gradient trains. A `key` turns training on."""
        rgb, offered = _arguments(pixels, previous, training=key is not None)
        untrained = {name: jax.lax.stop_gradient(variables[name]) for name in variables if name != "params"}
        with user_code.blamed_on(self.network):
            scores, updated = self._adapter().apply(variables | untrained, key, rgb, offered, axes)
        shape = getattr(scores, "shape", type(scores).__name__)
        if shape not in ((len(pixels),), (len(pixels), 1)):
            raise InputError(
                f"{user_code.describe(self.network)} must give one score a window, (N,) or (N, 1); "
                f"for {pixels.shape} it gave {shape}"
            )
        return scores.reshape(-1).astype(jnp.float32), updated

    @nn.nowrap
    def _adapter(self) -> Any:
        def build(**offered: Any) -> Any:
            return user_code.call(self.network, {"window": self.window, **offered}, self.options)

        return adapter_for(self.network)(build)

    @nn.nowrap
    def saved_class(self) -> type:
        return self.network

    @nn.nowrap
    def saved_settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in WINDOW_FIELDS} | dict(self.options or {})


def _arguments(
    pixels: jax.Array, previous: Previous | None, training: bool
) -> tuple[jax.Array, dict[str, Any]]:
    """Returns a module's first argument, and all the others that it may name."""
    offered: dict[str, Any] = {"train": training, "training": training, "deterministic": not training}
    if previous:
        offered["previous"] = jnp.where(previous.exists[:, None, None, None], previous.pixels / 255, 0)
        offered["has_previous"] = previous.exists
    return pixels / 255, offered


def _is_bound(axis: str) -> bool:
    """Tells whether we are under a pmap with an axis of this name. A mere trace of the loss is not."""
    try:
        jax.lax.axis_size(axis)
    except NameError:
        return False
    return True


def _is_random(function: Any, key: jax.Array) -> bool:
    """Tells whether the result of `function(key)` depends on the key, without running it."""
    try:
        jax.eval_shape(jax.vmap(function, out_axes=None), key[None])
    except InputError:
        raise
    except ValueError:  # vmap refuses to leave out the axis of a result that varies along it
        return True
    return False
