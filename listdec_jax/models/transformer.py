"""The two halves of a transformer block, shared by the ViT and the Swin layers.

Layers of one shape in a row.
"""

from collections.abc import Callable, Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models import cudnn
from listdec_jax.models.layers import Linear, product, transposed


def attend(
    query: jax.Array, key: jax.Array, value: jax.Array, dtype: str, bias: jax.Array | float = 0.0
) -> jax.Array:
    """Computes softmax(q k^T / sqrt(d) + bias) v on (..., length, d)."""
    key = transposed(key) if dtype != "float32" and key.ndim == 2 else key.mT  # batches of heads gain nothing
    logits = product(query * query.shape[-1] ** -0.5, key, dtype) + bias
    # To divide by the softmax's sum after the product would be cheaper. But the gradient would then be a
    # small difference of two terms that were rounded apart, which bfloat16 gets wrong by a tenth.
    return product(jax.nn.softmax(logits), value, dtype)


class SelfAttention(nn.Module):
    heads: int
    dtype: str
    fused: bool = False

    @nn.compact
    def __call__(self, x: jax.Array, bias: jax.Array | float = 0.0) -> jax.Array:
        """`x` is (..., tokens, width); `bias` broadcasts to (..., heads, tokens, tokens)."""
        width = x.shape[-1]
        qkv = Linear(3 * width, self.dtype, name="qkv")(x).reshape(*x.shape[:-1], 3, self.heads, -1)
        qkv = jnp.moveaxis(qkv, -3, 0)
        if self.fused and cudnn.has_kernel(qkv.shape, self.dtype):
            mixed = cudnn.fused_attention(qkv.astype(self.dtype))
        else:
            query, key, value = qkv.swapaxes(-3, -2)
            mixed = attend(query, key, value, self.dtype, bias).swapaxes(-3, -2)
        return Linear(width, self.dtype, name="out")(mixed.reshape(x.shape))


class MLP(nn.Module):
    hidden: int
    dtype: str

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        hidden = Linear(self.hidden, self.dtype, name="fc1")(x)
        exact_gelu = 0.5 * hidden * (1 + jax.lax.erf(hidden * 0.5**0.5))  # erf is cheaper than nn.gelu's erfc
        return Linear(x.shape[-1], self.dtype, name="fc2")(exact_gelu)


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
