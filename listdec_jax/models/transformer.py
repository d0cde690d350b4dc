"""What the ViT, the TABs and the Swin layers share: attention, the MLP, and a scan over equal layers."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models import cudnn
from listdec_jax.models.layers import Linear
from listdec_jax.models.precision import product, transposed
from listdec_jax.models.remat import LOGITS, Remat, marked, marked_operand, recomputed

# `build(ModuleClass, suffix="", **fields)` makes one module of a layer; see `scan_over_layers`.
ModuleBuilder = Callable[..., Callable[..., jax.Array]]


def attend(
    query: jax.Array, key: jax.Array, value: jax.Array, dtype: str, bias: jax.Array | float = 0.0
) -> jax.Array:
    """Computes softmax(q k^T / sqrt(d) + bias) v on (..., length, d) (Vaswani et al. 2017, Eq. 1)."""
    return mix(attention_operands(query, key, value, dtype), dtype, bias)


def attention_operands(query: jax.Array, key: jax.Array, value: jax.Array, dtype: str) -> list[jax.Array]:
    """Does the first half of `attend`: it scales the query, and marks all three as worth keeping."""
    return [marked_operand(x, dtype) for x in (query * query.shape[-1] ** -0.5, key, value)]


def mix(operands: list[jax.Array], dtype: str, bias: jax.Array | float = 0.0) -> jax.Array:
    """Does the second half of `attend`."""
    query, key, value = operands
    # A batch of heads gains nothing from the special transpose.
    key = transposed(key) if dtype != "float32" and key.ndim == 2 else key.mT
    logits = marked(product(query, key, dtype), LOGITS) + bias
    # To divide by the softmax's sum after the product would be cheaper. But the gradient would then be a
    # small difference of two terms that were rounded apart, which bfloat16 gets wrong by a tenth.
    return product(jax.nn.softmax(logits), value, dtype)


class SelfAttention(nn.Module):
    """Multi-head self-attention. If `fused` is set, it uses cuDNN's kernel where there is one."""

    heads: int
    dtype: str
    fused: bool = False

    @nn.compact
    def __call__(self, x: jax.Array, bias: jax.Array | float = 0.0) -> jax.Array:
        """Mixes the tokens of (..., tokens, width). `bias` broadcasts to (..., heads, tokens, tokens)."""
        width = x.shape[-1]
        qkv = Linear(features=3 * width, dtype=self.dtype, name="qkv")(x)
        qkv = qkv.reshape(*x.shape[:-1], 3, self.heads, -1)
        qkv = jnp.moveaxis(qkv, -3, 0)  # (3, ..., tokens, heads, depth)
        if self.fused and cudnn.has_kernel(qkv.shape, self.dtype):
            mixed = cudnn.fused_attention(marked(qkv.astype(self.dtype)))
        else:
            query, key, value = qkv.swapaxes(-3, -2)
            mixed = attend(query, key, value, self.dtype, bias).swapaxes(-3, -2)
            mixed = marked_operand(mixed, self.dtype)
        return Linear(features=width, dtype=self.dtype, name="out")(mixed.reshape(x.shape))


class MLP(nn.Module):
    """Two dense layers with the exact GELU between them."""

    hidden: int
    dtype: str

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        hidden = Linear(features=self.hidden, dtype=self.dtype, name="fc1")(x)
        exact_gelu = 0.5 * hidden * (1 + jax.lax.erf(hidden * 0.5**0.5))  # erf is cheaper than nn.gelu's erfc
        return Linear(features=x.shape[-1], dtype=self.dtype, name="fc2")(exact_gelu)


def scan_over_layers(
    parent: nn.Module,
    layer: Callable[..., jax.Array],
    x: jax.Array,
    *,
    arguments: Mapping[str, tuple[Any, ...]],
    remat: Remat,
) -> Any:
    """Passes `x` through a row of layers that have one shape and their own parameters.

    Unlike `nn.scan`, it stacks the parameters only while it runs. So they are stored alike with and
    without `remat`: each module's under its layer's name plus its suffix.

    Args:
      parent: The module that owns the layers.
      layer: Computes one layer as `layer(build, x, *its_arguments)`. It makes its modules with `build`,
        a `ModuleBuilder`.
      x: The input of the first layer.
      arguments: Each layer's name and further arguments, in the order of the layers.
      remat: If set, the layers run as a `lax.scan`, whose body is compiled once and recomputed for the
        gradient as remat.py says. Otherwise they are unrolled.

    Returns:
      The output of every layer, indexed by its position.
    """
    if parent.is_initializing() or not remat:
        outputs = []
        for name, layer_arguments in arguments.items():
            x = layer(functools.partial(_build_submodule, name), x, *layer_arguments)
            outputs.append(x)
        return outputs

    def step(x: jax.Array, per_layer: Any) -> tuple[jax.Array, jax.Array]:
        params, layer_arguments = per_layer
        x = layer(functools.partial(_build_with_params, params), x, *layer_arguments)
        return x, x

    per_layer = [
        (_params_by_suffix(name, parent.variables["params"]), layer_arguments)
        for name, layer_arguments in arguments.items()
    ]
    stacked = jax.tree.map(lambda *arrays: jnp.stack(arrays), *per_layer)
    _, stacked_outputs = jax.lax.scan(recomputed(step, remat), x, stacked)
    return stacked_outputs


def _build_submodule(layer_name: str, module_class: Any, suffix: str = "", **fields: Any) -> nn.Module:
    """Builds an ordinary submodule of the module that is running."""
    return module_class(**fields, name=layer_name + suffix)


def _build_with_params(
    params: Mapping[str, Any], module_class: Any, suffix: str = "", **fields: Any
) -> Callable[..., jax.Array]:
    """Builds a module outside Flax's tree, and binds it to one layer's slice of the stacked parameters."""
    return functools.partial(module_class(**fields, parent=None).apply, {"params": params[suffix]})


def _params_by_suffix(layer_name: str, params: Mapping[str, Any]) -> dict[str, Any]:
    """Picks out the parameters of one layer's modules."""
    names = [name for name in params if name == layer_name or name.startswith(f"{layer_name}_")]
    return {name.removeprefix(layer_name): params[name] for name in names}
