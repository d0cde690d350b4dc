"""Gives the modules of both Flax APIs, Linen and NNX, the same two pure functions: `init` and `apply`.

`init` gives the module's arrays. `apply` takes them, and gives the module's result and its arrays afterwards.
Their names begin with their collection, and gradients train those in "params".
"""

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import flax.errors
import flax.linen as nn
import jax
import numpy as np

from listdec_jax import user_code
from listdec_jax.errors import InputError
from listdec_jax.models.base import DEVICES
from listdec_jax.models.variables import Arrays, arrays_of, filled, is_continuous

# The usual names of the switch between training and scoring, each with its value in training.
SWITCHES = {
    "train": True,
    "training": True,
    "is_training": True,
    "deterministic": False,
    "use_running_average": False,
}
USE_A_SWITCH = f"an argument or a field that is named one of {', '.join(SWITCHES)}"
IS_RANDOM = f"draws random numbers when it scores; turn its dropout or noise off by {USE_A_SWITCH}"


@dataclass(frozen=True)
class Mode:
    """How a module is run. By default, it scores.

    Attributes:
      training: Whether it trains.
      key: The source of its random numbers.
      axes: The mapped axes over which BatchNorm averages too.
      is_frozen: Tells by its name whether a variable must stay as it is.
    """

    training: bool = False
    key: jax.Array | None = None
    axes: tuple[str, ...] = ()
    is_frozen: Callable[[str], bool] = lambda name: False

    @property
    def switches(self) -> dict[str, bool]:
        return {name: in_training == self.training for name, in_training in SWITCHES.items()}

    def axes_of(self, batch_norm: Any) -> tuple[str, ...] | None:
        """Adds our axes to a BatchNorm's own. The devices' axis counts only where we say that it exists."""
        own = [batch_norm.axis_name] if isinstance(batch_norm.axis_name, str) else batch_norm.axis_name or ()
        return (*(axis for axis in own if axis not in (DEVICES, *self.axes)), *self.axes) or None


def adapter_for(network: Any) -> Any:
    """Returns the adapter's class for a module's class, or None if that is no Flax module."""
    if not isinstance(network, type):
        return None
    if issubclass(network, nn.Module):
        return _Linen
    from flax import nnx  # slow to import, and none of our own networks needs it

    return _NNX if issubclass(network, nnx.Module) else None


@dataclass(frozen=True)
class _Adapter:
    """A module's class, and the user's options for it. It gets `rgb` or a luma plane, and what it names."""

    network: Any
    options: Mapping[str, Any]
    window: int

    def _build(self, mode: Mode, **offered: Any) -> Any:
        """Makes the module. An option may hold a switch in training, but never in scoring."""
        # Flax's own layers refuse a switch that is given both as a field and as an argument.
        fields = set(user_code.parameters_of(self.network)) - set(
            user_code.parameters_of(self.network.__call__)
        )
        switches = {name: value for name, value in mode.switches.items() if name in fields}
        options = {**switches, **self.options} if mode.training else {**self.options, **switches}
        return user_code.call(self.network, {"window": self.window, **offered}, options)

    @staticmethod
    def _named_by(module: Any, mode: Mode, offered: Mapping[str, Any]) -> dict[str, Any]:
        names = user_code.parameters_of(module)
        return {name: value for name, value in {**mode.switches, **offered}.items() if name in names}


class _Linen(_Adapter):
    def init(self, key: jax.Array, rgb: jax.Array, offered: Mapping[str, Any]) -> Arrays:
        return arrays_of(self._variables(key, rgb, offered))

    def apply(
        self, arrays: Arrays, mode: Mode, rgb: jax.Array, offered: Mapping[str, Any]
    ) -> tuple[Any, Arrays]:
        def set_up_batch_norm(call: Any, arguments: Any, keywords: Any, context: Any) -> Any:
            layer = context.module
            if isinstance(layer, nn.BatchNorm):
                object.__setattr__(layer, "axis_name", mode.axes_of(layer))  # a Linen module is immutable
                is_frozen = layer.has_variable("batch_stats", "frozen")
                if is_frozen and "use_running_average" in user_code.parameters_of(context.orig_method):
                    object.__setattr__(layer, "use_running_average", None)
                    arguments, keywords = arguments[:1], keywords | {"use_running_average": True}
            return call(*arguments, **keywords)

        def run(mutable: list[str]) -> Any:
            with nn.intercept_methods(set_up_batch_norm):
                named = self._named_by(module, mode, offered)
                return module.apply(variables, rgb, rngs=rngs, mutable=mutable, **named)

        module = self._build(mode, parent=None)
        # Linen draws from "params" for any stream that it is not given.
        rngs = {"dropout": mode.key, "params": mode.key} if mode.training else {}
        # A module's sharding annotations are for its author's mesh, and not for the one that we score on.
        with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
            first = jax.tree.map(
                lambda array: jax.ShapeDtypeStruct((1, *array.shape[1:]), array.dtype), (rgb, offered)
            )
            shapes = jax.eval_shape(lambda inputs: self._variables(jax.random.key(0), *inputs), first)
        variables = filled(shapes, arrays)
        self._mark_frozen(variables.get("batch_stats"), "batch_stats", mode)
        if not mode.training:
            try:  # nothing is mutable, since some modules take that for their switch
                return run([])[0], {}
            except flax.errors.InvalidRngError:
                raise InputError(f"{user_code.describe(self.network)} {IS_RANDOM}") from None
            except flax.errors.ModifyScopeVariableError:
                pass
        result, updated = run([name for name in variables if name != "params"])
        return result, arrays_of(updated)

    def _mark_frozen(self, averages: Any, name: str, mode: Mode) -> None:
        """Marks frozen BatchNorms among their variables, or `nn.jit` would trace one layer for two alike."""
        if not isinstance(averages, dict):
            return
        for key, part in averages.items():
            self._mark_frozen(part, f"{name}/{key}", mode)
        if averages.keys() == {"mean", "var"} and mode.is_frozen(f"{name}/mean"):
            averages["frozen"] = None

    def _variables(self, key: jax.Array, rgb: jax.Array, offered: Mapping[str, Any]) -> Any:
        module = self._build(Mode(), parent=None)
        return nn.unbox(module.init(key, rgb, **self._named_by(module, Mode(), offered)))


class _NNX(_Adapter):
    """Builds the module anew in every trace, and swaps its arrays for ours. XLA drops the unused ones."""

    def init(self, key: jax.Array, rgb: jax.Array, offered: Mapping[str, Any]) -> Arrays:
        return arrays_of(self._split(self._seeded(Mode(training=True), key))[0])

    def apply(
        self, arrays: Arrays, mode: Mode, rgb: jax.Array, offered: Mapping[str, Any]
    ) -> tuple[Any, Arrays]:
        from flax import nnx

        rngs = nnx.Rngs(0 if mode.key is None else mode.key)
        variables, graph, keys, unsaved = self._split(self._seeded(mode, 0))
        # Every stream gets a new key, even one that the module seeds by itself.
        keys = jax.tree.map(lambda old: jax.random.split(rngs(), old.shape) if old.shape else rngs(), keys)
        module = nnx.merge(graph, keys, unsaved, *filled(variables, arrays).values())

        layers = [(path, node) for path, node in nnx.iter_graph(module) if isinstance(node, nnx.Module)]
        for _, layer in layers:
            for name in ("train", "training", "is_training"):  # NNX sets the other switches itself
                if isinstance(getattr(layer, name, None), bool):
                    setattr(layer, name, mode.training)
        (self.network.train if mode.training else self.network.eval)(module)  # a switch may hide the method
        for path, layer in layers:
            if isinstance(layer, nnx.BatchNorm):
                layer.axis_name = mode.axes_of(layer)  # type: ignore[assignment]
                if mode.is_frozen("/".join(["state", *map(str, path), "mean"])):
                    object.__setattr__(layer, "__class__", _frozen(layer.__class__))
        result = module(rgb, **self._named_by(module, mode, {**offered, "rngs": rngs}))
        return result, arrays_of({"state": self._split(module)[0]["state"]})

    def _seeded(self, mode: Mode, seed: jax.Array | int) -> Any:
        from flax import nnx

        # Since Flax 0.12, a variable with sharding annotations would ask for its author's mesh.
        with getattr(nnx, "use_eager_sharding", contextlib.nullcontext)(False):
            return self._build(mode, rngs=nnx.Rngs(seed))

    @staticmethod
    def _split(module: Any) -> tuple[dict[str, Any], Any, Any, Any]:
        """Gives the variables by collection, the graph, the random keys, and all else that is not saved."""
        from flax import nnx

        def is_constant(path: Any, leaf: Any) -> bool:  # such as a mask, which NumPy's code may need to read
            return isinstance(leaf, np.ndarray) and not is_continuous(leaf)

        not_saved = (nnx.RngState, nnx.Intermediate, is_constant)
        graph, keys, unsaved, params, state = nnx.split(module, nnx.RngKey, not_saved, nnx.Param, ...)
        return {"params": params, "state": state}, graph, keys, unsaved


@functools.cache
def _frozen(batch_norm: Any) -> type:
    """Makes a kind of NNX BatchNorm normalise by its averages, even if its caller says otherwise."""
    from flax import nnx

    class ByAverages(nnx.BatchNorm):
        def __call__(self, x: jax.Array, use_running_average: Any = None, **further: Any) -> jax.Array:
            return super().__call__(x, True, **further)

    return ByAverages if batch_norm is nnx.BatchNorm else type("Frozen", (batch_norm, ByAverages), {})
