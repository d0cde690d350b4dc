"""The two halves of a transformer block, shared by the ViT and the Swin layers."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.linear import Linear, product, transposed


def attend(
    query: jax.Array, key: jax.Array, value: jax.Array, dtype: str, bias: jax.Array | float = 0.0
) -> jax.Array:
    """softmax(q k^T / sqrt(d) + bias) v on (..., length, d), dividing by the sum where that is cheapest."""
    key = transposed(key) if dtype != "float32" and key.ndim == 2 else key.mT  # batches of heads gain nothing
    logits = product(query * query.shape[-1] ** -0.5, key, dtype) + bias
    weights = jnp.exp(logits - jax.lax.stop_gradient(logits.max(-1, keepdims=True)))
    return product(weights, value, dtype) / weights.sum(-1, keepdims=True)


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
        mixed = _by_cudnn(qkv.astype(self.dtype)) if self.fused else None
        if mixed is None:
            query, key, value = qkv.swapaxes(-3, -2)
            mixed = attend(query, key, value, self.dtype, bias).swapaxes(-3, -2)
        return Linear(width, self.dtype, name="out")(mixed.reshape(x.shape))


def _by_cudnn(qkv: jax.Array) -> jax.Array | None:
    """None if cuDNN is missing, or has no kernel for this device or these sizes."""
    try:
        return jax.nn.dot_product_attention(*qkv, implementation="cudnn").astype(jnp.float32)
    except (RuntimeError, NotImplementedError, ValueError):
        return None


class MLP(nn.Module):
    hidden: int
    dtype: str

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        hidden = Linear(self.hidden, self.dtype, name="fc1")(x)
        exact_gelu = 0.5 * hidden * (1 + jax.lax.erf(hidden * 0.5**0.5))  # erf is cheaper than nn.gelu's erfc
        return Linear(x.shape[-1], self.dtype, name="fc2")(exact_gelu)
