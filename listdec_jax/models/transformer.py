"""What the ViT, the TABs and the Swin layers share: attention, the MLP, and a scan over equal layers."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from einops import rearrange

from listdec_jax.models import cudnn
from listdec_jax.models.layers import Linear
from listdec_jax.models.precision import product, transposed
from listdec_jax.models.remat import LOGITS, Remat, marked, recomputed

# `build(ModuleClass, suffix="", **fields)` makes one module of a layer; see `scan_over_layers`.
ModuleBuilder = Callable[..., Callable[..., jax.Array]]

_CENTRE_STRIDE = 15  # any centre gives the same attention, so a sample of the tokens will do


def attend(
    query: jax.Array, key: jax.Array, value: jax.Array, dtype: str, bias: jax.Array | float = 0.0
) -> jax.Array:
    """Computes softmax(q k^T / sqrt(d) + bias) v on (..., length, d) (Vaswani et al. 2017, Eq. 1)."""
    return mix(attention_operands(query, key, value, dtype), dtype, bias)


def attention_operands(query: jax.Array, key: jax.Array, value: jax.Array, dtype: str) -> list[jax.Array]:
    """Does the first half of `attend`: it scales the query, and marks all three as worth keeping."""
    query = query.astype(jnp.float32) * query.shape[-1] ** -0.5
    return [marked(x.astype(dtype)) for x in (query, key, value)]


def mix(operands: list[jax.Array], dtype: str, bias: jax.Array | float = 0.0) -> jax.Array:
    """Does the second half of `attend`."""
    query, key, value = operands
    if dtype == "float32":
        return jax.nn.softmax(marked(query @ key.mT, LOGITS) + bias) @ value
    # A batch of heads gains nothing from the special transpose.
    logits = product(query, transposed(key) if key.ndim == 2 else key.mT, dtype) + bias
    return _weighted_mean(logits, value)


@jax.custom_vjp
def _weighted_mean(logits: jax.Array, value: jax.Array) -> jax.Array:
    """Computes softmax(logits) v in the low precision of v. Its gradient needs only the rounded softmax."""
    mean, _ = _mean_and_operands(logits, value)
    return mean


def _mean_and_operands(logits: jax.Array, value: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
    # To divide by the softmax's sum after the product would be cheaper. But the gradient would then be a
    # small difference of two terms that were rounded apart, which bfloat16 gets wrong by a tenth.
    weights = marked(jax.nn.softmax(logits).astype(value.dtype), LOGITS)
    return product(weights, value, value.dtype.name, rounded=True), (weights, value)


def _gradients_of_mean(
    operands: tuple[jax.Array, jax.Array], gradient: jax.Array
) -> tuple[jax.Array, jax.Array]:
    weights, value = operands
    of_value = product(weights.mT, gradient, value.dtype.name, rounded=True)
    of_weights = product(gradient, value.mT, value.dtype.name)
    # Without the barrier, XLA skips the rounding, and so keeps and reads twice the bytes.
    weights = jax.lax.optimization_barrier(weights).astype(jnp.float32)
    # Rounded, they do not add up to 1. Where one is nearly all, that error would swamp the difference below.
    weights /= weights.sum(-1, keepdims=True)
    shares = weights * of_weights
    return shares - weights * shares.sum(-1, keepdims=True), of_value


_weighted_mean.defvjp(_mean_and_operands, _gradients_of_mean)


class SelfAttention(nn.Module):
    """Multi-head self-attention.

    Attributes:
      heads: The number of heads.
      dtype: The type to which the operands of matrix products are rounded.
      fused: Whether to use cuDNN's kernel where there is one.
      centred: Whether to round only the tokens' differences from their mean. A trained ViT's first blocks
        mix nearly equal tokens. Those would all be rounded the same way, and later blocks magnify that.
    """

    heads: int
    dtype: str
    fused: bool = False
    centred: bool = False

    @nn.compact
    def __call__(self, x: jax.Array, bias: jax.Array | float = 0.0) -> jax.Array:
        """Mixes the tokens of (..., tokens, width). `bias` broadcasts to (..., heads, tokens, tokens)."""
        width = x.shape[-1]
        to_qkv = Linear(features=3 * width, dtype=self.dtype, rounded=True, name="qkv")
        out = Linear(features=width, dtype=self.dtype, rounded=self.centred, name="out")
        if not self.centred:
            return out(self._attend(to_qkv(x.astype(self.dtype)), bias))

        centre = jax.lax.stop_gradient(x[..., ::_CENTRE_STRIDE, :].mean(-2, keepdims=True))
        centre, qkv = to_qkv.in_parts(centre, (x - centre).astype(self.dtype))
        # Only the queries need their centre. The softmax ignores the keys', and a mean hands on the values'.
        of_queries = jnp.where(jnp.arange(3 * width) < width, centre, 0)
        mixed = self._attend((qkv + of_queries).astype(self.dtype), bias)
        return jnp.add(*out.in_parts(centre[..., -width:], mixed))

    @nn.nowrap
    def _attend(self, qkv: jax.Array, bias: jax.Array | float) -> jax.Array:
        """Takes (..., tokens, 3 * width) to (..., tokens, width)."""
        qkv = rearrange(qkv, "... token (part head d) -> part ... token head d", part=3, head=self.heads)
        if self.fused and cudnn.has_kernel(qkv.shape, self.dtype):
            mixed = cudnn.fused_attention(qkv)
        else:
            query, key, value = qkv.swapaxes(-3, -2)
            mixed = marked(attend(query, key, value, self.dtype, bias).swapaxes(-3, -2))
        return rearrange(mixed, "... head d -> ... (head d)")


class MLP(nn.Module):
    """Two dense layers with the exact GELU between them."""

    hidden: int
    dtype: str

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        hidden = Linear(features=self.hidden, dtype=self.dtype, rounded=True, name="fc1")(
            x.astype(self.dtype)
        )
        # The gradient would otherwise keep float32 arrays, which cost more to move than to compute again.
        gelu = _exact_gelu if self.dtype == "float32" else jax.checkpoint(_exact_gelu)
        return Linear(features=x.shape[-1], dtype=self.dtype, name="fc2")(gelu(hidden))


def _exact_gelu(x: jax.Array) -> jax.Array:
    wide = x.astype(jnp.float32)
    return (0.5 * wide * (1 + jax.lax.erf(wide * 0.5**0.5))).astype(x.dtype)  # cheaper than nn.gelu's erfc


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
