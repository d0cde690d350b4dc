"""The Vision Transformer (Dosovitskiy et al. 2020), as far as the last block that MANIQA reads."""

from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from einops import rearrange

from listdec_jax.models.layers import Linear
from listdec_jax.models.remat import Remat
from listdec_jax.models.transformer import MLP, ModuleBuilder, SelfAttention, scan_over_layers


class ViT(nn.Module):
    """A Vision Transformer that returns the outputs of some of its blocks. The defaults are ViT-B/8's.

    Attributes:
      patch: The side of a patch, in pixels.
      width: The channels of a token.
      heads: The number of attention heads.
      mlp: The hidden width of each block's MLP.
      taps: The blocks whose outputs are returned, counted from 0. No later block is built.
      dtype: The type to which the operands of matrix products are rounded.
      remat: If set, the blocks run as a scan, and this much is recomputed for the gradient; see remat.py.
      epsilon: That of the LayerNorms.
      fused_attention: Whether to use cuDNN's attention kernel.

    References:
      Dosovitskiy et al., An Image is Worth 16x16 Words, 2020.
    """

    patch: int = 8
    width: int = 768
    heads: int = 12
    mlp: int = 3072
    taps: tuple[int, ...] = (6, 7, 8, 9)
    dtype: str = "float32"
    remat: Remat = False
    epsilon: float = 1e-6
    fused_attention: bool = False

    is_backbone: ClassVar[bool] = True  # see `Model`

    @nn.compact
    def __call__(self, image: jax.Array) -> jax.Array:
        """Computes the tapped features.

        Args:
          image: (N, S, S, 3) RGB in [-1, 1].

        Returns:
          (N, (S / patch)^2, width * len(taps)): the tapped blocks' outputs, without the class token.
        """
        patches = rearrange(image, "n (h i) (w j) c -> n h w i j c", i=self.patch, j=self.patch)
        # In float32 whatever the dtype: bfloat16 would lose a step of one grey level beside a bright patch.
        x = Linear(features=self.width, axes=3, exact=True, name="embedding")(patches)
        x = rearrange(x, "n h w c -> n (h w) c")
        count, tokens, _ = x.shape
        class_token = self.param("class_token", nn.initializers.zeros, (1, 1, self.width))
        positions = self.param("positions", nn.initializers.normal(0.02), (1, tokens + 1, self.width))
        x = jnp.concatenate([class_token.repeat(count, 0), x], 1) + positions

        def block(build: ModuleBuilder, x: jax.Array) -> jax.Array:
            return build(
                ViTBlock,
                heads=self.heads,
                mlp=self.mlp,
                epsilon=self.epsilon,
                dtype=self.dtype,
                fused_attention=self.fused_attention,
            )(x)

        blocks = {f"block{index}": () for index in range(max(self.taps) + 1)}
        outputs = scan_over_layers(self, block, x, arguments=blocks, remat=self.remat)
        return jnp.concatenate([outputs[index][:, 1:] for index in sorted(set(self.taps))], -1)


class ViTBlock(nn.Module):
    """A pre-norm transformer block on (N, tokens, width)."""

    heads: int
    mlp: int
    epsilon: float
    dtype: str
    fused_attention: bool

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        y = nn.LayerNorm(epsilon=self.epsilon, name="norm1")(x)
        y = SelfAttention(
            heads=self.heads,
            dtype=self.dtype,
            fused=self.fused_attention,
            centred=self.dtype == "bfloat16",  # float16 has three more bits
            name="attention",
        )(y)
        x = x + y
        y = nn.LayerNorm(epsilon=self.epsilon, name="norm2")(x)
        y = MLP(hidden=self.mlp, dtype=self.dtype, name="mlp")(y)
        return x + y
