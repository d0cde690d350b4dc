"""Wrappers that let a user's own Flax module be trained, saved and scored, as a window or a frame network."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util

from listdec_jax import user_code
from listdec_jax.errors import InputError
from listdec_jax.models.base import DEVICES, FrameModel, Model, Params, Previous, WindowModel
from listdec_jax.models.flax_apis import Mode, adapter_for
from listdec_jax.models.variables import Arrays, lies_in
from listdec_jax.ops.colour import Planes

_VERSIONS = "versions"  # vmap's name for the axis of a window's versions
_CELLS = (1, 2, 4, 8, 16, 32)  # the pixels along a side of one cell of a map

Inputs = tuple[jax.Array, dict[str, Any]]  # a module's first argument, and the other arrays that it may name


class Wrapper(Model):
    """Wraps any Flax module. A subclass says what that is given, and what it must return.

    The module's variables, of every collection, are kept as one parameter, so that they are saved like
    any other.

    Attributes:
      network: The module's class, of Linen or NNX.
      options: Its fields.
      frozen: The parts that are not trained. Their state, such as BatchNorm's averages, stays as it is too.
      own_fields: The settings that go to the wrapper, and not to the module.
    """

    network: Any = None
    options: Mapping[str, Any] | None = None
    frozen: tuple[str, ...] = ()

    own_fields: ClassVar[tuple[str, ...]]

    @nn.nowrap
    def inputs_of(self, pixels: Any, previous: Any) -> Inputs:
        raise NotImplementedError

    @nn.nowrap
    def checked(self, result: Any, first: jax.Array) -> jax.Array:
        """Refuses a result that does not fit the module's first argument, and drops a last axis of one."""
        raise NotImplementedError

    @nn.nowrap
    def noise_input(self, rgb: Callable[[int, int], np.ndarray]) -> tuple[Any, Any]:
        """Makes a trial's `pixels` and `previous` from `rgb(side, seed)`, which is (..., side, side, 3)."""
        raise NotImplementedError

    @nn.nowrap
    def score_versions(
        self,
        params: Params,
        versions: Sequence[Any],
        previous: Any = None,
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
            scores, state = jax.vmap(run_version, axis_name=_VERSIONS)(_joined(jnp.stack, versions))
            return scores, jax.tree.map(lambda of_versions: of_versions[0], state)
        previous = _joined(jnp.concatenate, [previous] * len(versions))
        mode = Mode() if keys is None else training(keys[0])
        scores, state = self.run(params, mode, _joined(jnp.concatenate, versions), previous)
        return scores.reshape(len(versions), -1, *scores.shape[1:]), state

    @nn.nowrap
    def initial_variables(self, key: jax.Array) -> Params:
        with user_code.blamed_on(self.network):
            arrays = self._adapter().init(key, *self.inputs_of(*self.blank_input()))
            return traverse_util.unflatten_dict(arrays, sep="/")

    @nn.nowrap
    def run(self, params: Params, mode: Mode, pixels: Any, previous: Any) -> tuple[jax.Array, Params]:
        """Returns the result and, in training, the next state: the variables that no gradient trains."""
        inputs = self.inputs_of(pixels, previous)
        arrays = traverse_util.flatten_dict(params["variables"], sep="/")
        state = jax.lax.stop_gradient(
            {name: arrays[name] for name in arrays if not name.startswith("params/")}
        )

        def apply(mode: Mode, state: Arrays) -> tuple[Any, Arrays]:
            with user_code.blamed_on(self.network):
                return self._adapter().apply(arrays | state, mode, *inputs)

        scores, after = apply(mode, state)
        scores = self.checked(scores, inputs[0]).astype(jnp.float32)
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
        return {name: getattr(self, name) for name in self.own_fields} | dict(self.options or {})


class UserNetwork(Wrapper, WindowModel):
    """Wraps a module that maps (N, window, window, 3) float32 RGB in [0, 1] to (N,) or (N, 1) scores."""

    own_fields: ClassVar = ("dctt", "window", "stride", "window_offset", "previous_margin")

    @nn.compact
    def __call__(self, pixels: jax.Array, keys: None = None, previous: Previous | None = None) -> jax.Array:
        """Scores (N, window, window, 3) uint8 windows. Training calls `score_versions` instead."""
        params = {"variables": self.param("variables", self.initial_variables)}
        return self.run(params, Mode(), pixels, previous)[0]

    @nn.nowrap
    def inputs_of(self, pixels: jax.Array, previous: Previous | None) -> Inputs:
        offered = {}
        if previous:
            offered["previous"] = jnp.where(previous.exists[:, None, None, None], previous.pixels / 255, 0)
            offered["has_previous"] = previous.exists
        return pixels / 255, offered

    @nn.nowrap
    def checked(self, result: Any, first: jax.Array) -> jax.Array:
        shape = getattr(result, "shape", type(result).__name__)
        if shape not in ((len(first),), (len(first), 1)):
            raise InputError(
                f"{user_code.describe(self.network)} must give one score a window, (N,) or (N, 1); "
                f"for {first.shape} it gave {shape}"
            )
        return result.reshape(-1)

    @nn.nowrap
    def noise_input(self, rgb: Callable[[int, int], np.ndarray]) -> tuple[Any, Any]:
        if self.previous_margin is None:
            return rgb(self.window, 0), None
        before: Any = rgb(self.window + 2 * self.previous_margin, 1)
        return rgb(self.window, 0), Previous(before, jnp.ones(before.shape[:-3], bool))


class UserFrameNetwork(Wrapper, FrameModel):
    """Wraps a module that maps `y`, `u` and `v`, as float32 grey levels, to (N, H / k, W / k) logits.

    Attributes:
      window: The side of a training crop.
    """

    window: int = 64

    own_fields: ClassVar = ("window",)

    @nn.compact
    def __call__(self, frame: Planes, previous: Planes | None) -> jax.Array:
        """Maps the damage in uint8 planes. Training calls `score_versions` instead."""
        params = {"variables": self.param("variables", self.initial_variables)}
        return self.run(params, Mode(), frame, previous)[0]

    @property
    def sees_previous(self) -> bool:
        return asks_for_previous(self.network)

    @nn.nowrap
    def initial_params(self, key: jax.Array) -> Params:
        return dict(self.lazy_init(key, *jax.eval_shape(self.blank_input))["params"])

    @nn.nowrap
    def blank_input(self) -> tuple[Any, None]:
        return tuple(
            jnp.zeros((1, self.window // step, self.window // step), jnp.uint8) for step in (1, 2, 2)
        ), None

    @nn.nowrap
    def inputs_of(self, pixels: Planes, previous: Planes | None) -> Inputs:
        y, u, v = (jnp.asarray(plane, jnp.float32) for plane in pixels)
        before = tuple(jnp.asarray(plane, jnp.float32) for plane in previous or (0 * y, 0 * u, 0 * v))
        return y, {"u": u, "v": v, "previous": before, "has_previous": before[0].any((1, 2))}

    @nn.nowrap
    def checked(self, result: Any, first: jax.Array) -> jax.Array:
        count, height, width = first.shape
        shape = getattr(result, "shape", type(result).__name__)
        grids = [(count, height // cell, width // cell) for cell in _CELLS]
        if shape not in (*grids, *((*grid, 1) for grid in grids)):
            raise InputError(
                f"{user_code.describe(self.network)} must give a map (N, H / k, W / k) with k in {_CELLS}; "
                f"for a luma of {first.shape} it gave {shape}"
            )
        return result.reshape(shape[:3])

    @nn.nowrap
    def noise_input(self, rgb: Callable[[int, int], np.ndarray]) -> tuple[Any, Any]:
        """It is not the size of a training crop, and not square, since the module must take any."""
        frames = (rgb(self.window + self.multiple, seed)[..., : self.window, :, :] for seed in (0, 1))
        now, before = ((frame[..., 0], frame[..., ::2, ::2, 1], frame[..., ::2, ::2, 2]) for frame in frames)
        return now, before


def takes_planes(network: type) -> bool:
    """Tells a frame network by its first arguments."""
    names = [name for name in user_code.parameters_of(network.__call__) if name != "self"]
    return names[:3] == ["y", "u", "v"]


def asks_for_previous(network: type) -> bool:
    return bool({"previous", "has_previous"} & set(user_code.parameters_of(network.__call__)))


def _joined(join: Callable[..., jax.Array], versions: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *arrays: join(arrays), *versions)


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
