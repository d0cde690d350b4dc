"""The Vision Transformer (Dosovitskiy et al. 2020), as far as the last block that MANIQA reads."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.attention import MLP, SelfAttention


class ViTBlock(nn.Module):
    heads: int
    mlp: int
    dtype: Any

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        attention = SelfAttention(self.heads, self.dtype, name="attention")
        x = x + attention(nn.LayerNorm(epsilon=1e-6, dtype=self.dtype, name="norm1")(x))
        return x + MLP(self.mlp, self.dtype, name="mlp")(
            nn.LayerNorm(epsilon=1e-6, dtype=self.dtype, name="norm2")(x)
        )


class ViT(nn.Module):
    """(N, S, S, 3) to (N, tokens, width * len(taps)): the tapped blocks' outputs, less the class token."""

    patch: int
    width: int
    heads: int
    mlp: int
    taps: tuple[int, ...]
    dtype: Any = jnp.float32
    remat: bool = False

    @nn.compact
    def __call__(self, image: jax.Array) -> jax.Array:
        count, side = len(image), image.shape[1] // self.patch
        patches = image.reshape(count, side, self.patch, side, self.patch, 3).swapaxes(2, 3)
        embed = nn.DenseGeneral(self.width, axis=(-3, -2, -1), dtype=self.dtype, name="embedding")
        x = embed(patches).reshape(count, side * side, self.width)
        token = self.param("class_token", nn.initializers.zeros, (1, 1, self.width))
        positions = self.param("positions", nn.initializers.normal(0.02), (1, side * side + 1, self.width))
        x = (jnp.concatenate([token.repeat(count, 0), x], 1) + positions).astype(self.dtype)
        block, tapped = nn.remat(ViTBlock) if self.remat else ViTBlock, []
        for index in range(max(self.taps) + 1):
            x = block(self.heads, self.mlp, self.dtype, name=f"block{index}")(x)
            tapped += [x[:, 1:]] if index in self.taps else []
        return jnp.concatenate(tapped, -1)
