"""The two halves of a transformer block, shared by the ViT and the Swin layers."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp


def attend(query: jax.Array, key: jax.Array, value: jax.Array, bias: jax.Array | float = 0.0) -> jax.Array:
    """softmax(q k^T / sqrt(d) + bias) v on (..., length, d), dividing by the sum where that is cheapest."""
    logits = jnp.matmul(query * query.shape[-1] ** -0.5, key.mT, preferred_element_type=jnp.float32) + bias
    weights = jnp.exp(logits - jax.lax.stop_gradient(logits.max(-1, keepdims=True)))
    return (weights.astype(value.dtype) @ value / weights.sum(-1, keepdims=True)).astype(value.dtype)


class SelfAttention(nn.Module):
    heads: int
    dtype: Any

    @nn.compact
    def __call__(self, x: jax.Array, bias: jax.Array | None = None) -> jax.Array:
        """`x` is (..., tokens, width); `bias` broadcasts to (..., heads, tokens, tokens)."""
        qkv = nn.Dense(3 * x.shape[-1], dtype=self.dtype, name="qkv")(x).reshape(
            *x.shape[:-1], 3, self.heads, -1
        )
        if bias is None and jax.default_backend() == "gpu" and qkv.dtype == jnp.bfloat16:
            mixed = jax.nn.dot_product_attention(*jnp.moveaxis(qkv, -3, 0), implementation="cudnn")
        else:
            query, key, value = jnp.moveaxis(qkv, -3, 0).swapaxes(-3, -2)
            mixed = attend(query, key, value, 0.0 if bias is None else bias).swapaxes(-3, -2)
        return nn.Dense(x.shape[-1], dtype=self.dtype, name="out")(mixed.reshape(x.shape))


class MLP(nn.Module):
    hidden: int
    dtype: Any

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        hidden = nn.Dense(self.hidden, dtype=self.dtype, name="fc1")(x)
        exact_gelu = 0.5 * hidden * (1 + jax.lax.erf(hidden * 0.5**0.5))  # erf is cheaper than nn.gelu's erfc
        return nn.Dense(x.shape[-1], dtype=self.dtype, name="fc2")(exact_gelu)
