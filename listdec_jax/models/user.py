"""A wrapper that lets a user's own Flax module be trained, saved and scored as a window network."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util

from listdec_jax import user_code
from listdec_jax.errors import InputError
from listdec_jax.models.base import DEVICES, Params, Previous, WindowModel
from listdec_jax.models.flax_apis import Mode, adapter_for
from listdec_jax.models.variables import Arrays, lies_in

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
      frozen: The parts that are not trained. Their state, such as BatchNorm's averages, stays as it is too.
    """

    network: Any = None
    options: Mapping[str, Any] | None = None
    frozen: tuple[str, ...] = ()

    @nn.compact
    def __call__(self, pixels: jax.Array, keys: None = None, previous: Previous | None = None) -> jax.Array:
        """Scores (N, window, window, 3) uint8 windows. Training calls `score_versions` instead."""
        params = {"variables": self.param("variables", self.initial_variables)}
        scores, _ = self.run(params, Mode(), pixels, previous)
        return scores

    @nn.nowrap
    def score_versions(
        self,
        params: Params,
        versions: Sequence[jax.Array],
        previous: Previous | None = None,
        keys: jax.Array | None = None,
    ) -> tuple[jax.Array, Params]:
        def training(key: jax.Array, *axes: str) -> Mode:
            # BatchNorm takes its statistics from the whole batch, however many devices share that.
            return Mode(True, key, (DEVICES, *axes) if _is_bound(DEVICES) else axes, self._is_frozen)

        if keys is not None and _depends_on(
            lambda key: self.run(params, training(key), versions[0], previous)[0], keys[0]
        ):
            # Under vmap, all versions draw the same random numbers, whichever layer asks for them.
            run_version = functools.partial(self.run, params, training(keys[0], _VERSIONS), previous=previous)
            scores, state = jax.vmap(run_version, axis_name=_VERSIONS)(jnp.stack(versions))
            state = jax.tree.map(lambda of_versions: of_versions[0], state)
        else:
            previous = jax.tree.map(lambda one: jnp.concatenate([one] * len(versions)), previous)
            mode = Mode() if keys is None else training(keys[0])
            scores, state = self.run(params, mode, jnp.concatenate(versions), previous)
        return scores.reshape(len(versions), -1), state

    @nn.nowrap
    def initial_variables(self, key: jax.Array) -> Params:
        with user_code.blamed_on(self.network):
            arrays = self._adapter().init(key, *_arguments(*self.blank_input()))
            return traverse_util.unflatten_dict(arrays, sep="/")

    @nn.nowrap
    def run(
        self, params: Params, mode: Mode, pixels: jax.Array, previous: Previous | None
    ) -> tuple[jax.Array, Params]:
        """Returns (N,) scores and, in training, the next state: the variables that no gradient trains."""
        arrays = traverse_util.flatten_dict(params["variables"], sep="/")
        state = jax.lax.stop_gradient(
            {name: arrays[name] for name in arrays if not name.startswith("params/")}
        )

        def apply(mode: Mode, state: Arrays) -> tuple[Any, Arrays]:
            with user_code.blamed_on(self.network):
                return self._adapter().apply(arrays | state, mode, *_arguments(pixels, previous))

        scores, after = apply(mode, state)
        shape = getattr(scores, "shape", type(scores).__name__)
        if shape not in ((len(pixels),), (len(pixels), 1)):
            raise InputError(
                f"{user_code.describe(self.network)} must give one score a window, (N,) or (N, 1); "
                f"for {pixels.shape} it gave {shape}"
            )
        scores = scores.reshape(-1).astype(jnp.float32)
        if not mode.training:
            return scores, {}

        # A value that does not fit its variable, such as a batch's activations, is dropped if that is safe.
        for name, old in state.items():
            new = old if mode.is_frozen(name) else after.get(name, old)
            if new.shape == old.shape and np.can_cast(new.dtype, old.dtype, "same_kind"):
                state[name] = new.astype(old.dtype)
            elif _depends_on(lambda value, name=name: apply(Mode(), {name: value})[0], old):
                raise InputError(
                    f"{user_code.describe(self.network)} changes its variable {name} from "
                    f"{old.dtype}{old.shape} to {new.dtype}{new.shape}; create it in the form that it keeps"
                )
        return scores, {"variables": traverse_util.unflatten_dict(state, sep="/")}

    @nn.nowrap
    def _is_frozen(self, name: str) -> bool:
        """A part that is frozen by the path of its weights, "variables/params/PART", keeps its state too."""
        beside_the_weights = f"params/{name.partition('/')[2]}"
        return any(lies_in(f"variables/{place}", self.frozen) for place in (name, beside_the_weights))

    @nn.nowrap
    def _adapter(self) -> Any:
        return adapter_for(self.network)(self.network, self.options or {}, self.window)

    @nn.nowrap
    def saved_class(self) -> type:
        return self.network

    @nn.nowrap
    def saved_settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in WINDOW_FIELDS} | dict(self.options or {})


def _arguments(pixels: jax.Array, previous: Previous | None) -> tuple[jax.Array, dict[str, jax.Array]]:
    """Returns a module's first argument, and the other arrays that it may name."""
    offered = {}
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


def _depends_on(function: Callable[..., Any], argument: jax.Array) -> bool:
    """Tells whether the result of `function(argument)` depends on the argument, without running it."""
    try:
        jax.eval_shape(jax.vmap(function, out_axes=None), argument[None])
    except InputError:
        raise
    except ValueError:  # vmap refuses to leave out the axis of a result that varies along it
        return True
    return False
