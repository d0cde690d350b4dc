"""Layers of one shape in a row."""

from collections.abc import Callable, Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

# From a suffix, a module's class and its fields, to the module.
Part = Callable[..., Callable[..., jax.Array]]


def in_turn(
    parent: nn.Module,
    layer: Callable[..., jax.Array],
    arguments: Mapping[str, tuple[Any, ...]],
    x: jax.Array,
    as_a_loop: bool,
) -> Any:
    """The output of each layer. `layer(part, x, *arguments[name])` makes its modules with `part`.

    `as_a_loop`, the layer is compiled once, and recomputed for the gradient. The parameters are stacked only
    here, so that they are stored alike either way: each module's under the layer's name and its suffix.
    """
    if parent.is_initializing() or not as_a_loop:
        return [x := layer(_submodules(name), x, *own) for name, own in arguments.items()]

    def step(x: jax.Array, own: Any) -> tuple[jax.Array, jax.Array]:
        x = layer(_applied(own[0]), x, *own[1])
        return x, x

    each = [(_under(name, parent.variables["params"]), own) for name, own in arguments.items()]
    stacked = jax.tree.map(lambda *arrays: jnp.stack(arrays), *each)
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), x, stacked)[1]


def _submodules(name: str) -> Part:
    return lambda suffix, kind, *fields: kind(*fields, name=name + suffix)


def _applied(params: Mapping[str, Any]) -> Part:
    def part(suffix: str, kind: Any, *fields: Any) -> Callable[..., jax.Array]:
        return lambda *inputs: kind(*fields, parent=None).apply({"params": params[suffix]}, *inputs)

    return part


def _under(name: str, params: Mapping[str, Any]) -> dict[str, Any]:
    ours = [key for key in params if key == name or key.startswith(f"{name}_")]
    return {key.removeprefix(name): params[key] for key in ours}
