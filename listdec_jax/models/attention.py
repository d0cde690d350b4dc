"""The two halves of a transformer block, shared by the ViT and the Swin layers."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models import cudnn
from listdec_jax.models.linear import Linear, product, transposed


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
