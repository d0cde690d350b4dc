"""The Vision Transformer (Dosovitskiy et al. 2020), as far as the last block that MANIQA reads."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.layers import Linear
from listdec_jax.models.transformer import MLP, SelfAttention, in_turn


class ViTBlock(nn.Module):
    heads: int
    mlp: int
    epsilon: float
    dtype: str
    fused_attention: bool

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        attention = SelfAttention(self.heads, self.dtype, self.fused_attention, name="attention")
        x = x + attention(nn.LayerNorm(self.epsilon, name="norm1")(x))
        return x + MLP(self.mlp, self.dtype, name="mlp")(nn.LayerNorm(self.epsilon, name="norm2")(x))


class ViT(nn.Module):
    """(N, S, S, 3) in [-1, 1] to (N, (S / patch)^2, width * len(taps)). The defaults are ViT-B/8's.

    The result is the outputs of the blocks `taps`, counted from 0, without the class token.
    """

    patch: int = 8
    width: int = 768
    heads: int = 12
    mlp: int = 3072
    taps: tuple[int, ...] = (6, 7, 8, 9)
    dtype: str = "float32"
    remat: bool = False
    epsilon: float = 1e-6
    fused_attention: bool = False

    @nn.compact
    def __call__(self, image: jax.Array) -> jax.Array:
        count, side = len(image), image.shape[1] // self.patch
        patches = image.reshape(count, side, self.patch, side, self.patch, 3).swapaxes(2, 3)
        # In float32 whatever the dtype: bfloat16 would lose a step of one grey level beside a bright patch.
        x = Linear(self.width, axes=3, exact=True, name="embedding")(patches)
        x = x.reshape(count, side * side, self.width)
        token = self.param("class_token", nn.initializers.zeros, (1, 1, self.width))
        positions = self.param("positions", nn.initializers.normal(0.02), (1, side * side + 1, self.width))
        x = jnp.concatenate([token.repeat(count, 0), x], 1) + positions
        settings = self.heads, self.mlp, self.epsilon, self.dtype, self.fused_attention
        blocks = {f"block{index}": () for index in range(max(self.taps) + 1)}
        outputs = in_turn(self, lambda part, x: part("", ViTBlock, *settings)(x), blocks, x, self.remat)
        return jnp.concatenate([outputs[index][:, 1:] for index in sorted(set(self.taps))], -1)
