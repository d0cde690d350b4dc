"""Gives the modules of both Flax APIs, Linen and NNX, the same two pure functions: `init` and `apply`.

Both take the module's first argument, and a mapping from which it gets the others that it names. In
`apply`, a key turns training on, and `axes` names the mapped axes over which BatchNorm averages too.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax import traverse_util

from listdec_jax import user_code

Variables = dict[str, Any]  # by collection; gradients train those in "params"


def adapter_for(network: Any) -> Any:
    """Returns the adapter's class for a module's class, or None if that is no Flax module."""
    if not isinstance(network, type):
        return None
    if issubclass(network, nn.Module):
        return _Linen
    from flax import nnx  # slow to import, and none of our own networks needs it

    return _NNX if issubclass(network, nnx.Module) else None


@dataclass(frozen=True)
class _Linen:
    build: Callable[..., Any]

    def init(self, key: jax.Array, rgb: jax.Array, offered: Mapping[str, Any]) -> Variables:
        module = self.build(parent=None)
        return module.init(key, rgb, **_named_by(module, offered))

    def apply(
        self,
        variables: Variables,
        key: jax.Array | None,
        rgb: jax.Array,
        offered: Mapping[str, Any],
        axes: tuple[str, ...],
    ) -> tuple[Any, Variables]:
        def with_axis(call: Any, arguments: Any, keywords: Any, context: Any) -> Any:
            if axes and isinstance(context.module, nn.BatchNorm):
                object.__setattr__(context.module, "axis_name", axes)  # a Linen module is frozen
            return call(*arguments, **keywords)

        module = self.build(parent=None)
        # Linen draws from "params" for any stream that it is not given.
        rngs = {} if key is None else {"dropout": key, "params": key}
        untrained = [name for name in variables if name != "params"]
        with nn.intercept_methods(with_axis):
            return module.apply(variables, rgb, rngs=rngs, mutable=untrained, **_named_by(module, offered))


@dataclass(frozen=True)
class _NNX:
    """Builds the module anew in every trace, and swaps its arrays for ours. XLA drops the unused ones."""

    build: Callable[..., Any]

    def init(self, key: jax.Array, rgb: jax.Array, offered: Mapping[str, Any]) -> Variables:
        from flax import nnx

        return self._variables_of(self.build(rngs=nnx.Rngs(key)))

    def apply(
        self,
        variables: Variables,
        key: jax.Array | None,
        rgb: jax.Array,
        offered: Mapping[str, Any],
        axes: tuple[str, ...],
    ) -> tuple[Any, Variables]:
        from flax import nnx

        training = key is not None
        rngs = nnx.Rngs(key if training else 0)
        graph, keys, counts, arrays = nnx.split(self.build(rngs=nnx.Rngs(0)), nnx.RngKey, nnx.RngCount, ...)
        ours = {path[1:]: array for path, array in traverse_util.flatten_dict(variables).items()}
        arrays = jax.tree.map_with_path(lambda path, array: ours.get(_names(path), array), arrays)
        # Every stream gets a new key, even one that the module seeds by itself.
        keys = jax.tree.map(lambda old: jax.random.split(rngs(), old.shape) if old.shape else rngs(), keys)
        module = nnx.merge(graph, keys, counts, arrays)

        module.train() if training else module.eval()
        if axes:
            module.set_attributes(nnx.BatchNorm, axis_name=axes, raise_if_not_found=False)
        scores = module(rgb, **_named_by(module, {**offered, "rngs": rngs}))
        return scores, {"state": self._variables_of(module)["state"]} if "state" in variables else {}

    @staticmethod
    def _variables_of(module: Any) -> Variables:
        """Collects the module's arrays of floats. Those of integers are constants that `build` makes."""
        from flax import nnx

        _, _, params, state = nnx.split(module, (nnx.RngState, nnx.Intermediate), nnx.Param, ...)
        variables = {}
        for collection, arrays in {"params": params, "state": state}.items():
            leaves = jax.tree.leaves_with_path(arrays)
            floats = {_names(path): leaf for path, leaf in leaves if _is_float(leaf)}
            if floats:
                variables[collection] = traverse_util.unflatten_dict(floats)
        return variables


def _named_by(module: Any, offered: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in offered.items() if name in user_code.parameters_of(module)}


def _names(path: Any) -> tuple[str, ...]:
    """Turns the path of an array in an NNX state into the names of the attributes that lead to it."""
    return tuple(str(step.key) for step in path if isinstance(step, jax.tree_util.DictKey))


def _is_float(array: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(array), jnp.floating)
