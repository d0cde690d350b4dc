"""MANIQA's scale Swin transformer block (SSTB), which mixes neighbouring tokens of a square grid."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from einops import rearrange

from listdec_jax.models.layers import PYTORCH_INIT, Keys, convolve, dropout, keys_for
from listdec_jax.models.remat import Remat, marked
from listdec_jax.models.transformer import MLP, ModuleBuilder, SelfAttention, scan_over_layers

# These are the published network's.
_LAYERS = 2
_BLOCKS_PER_LAYER = 2  # one with plain windows, and one with shifted windows
_NORM_EPSILON = 1e-5
_MASKED_LOGIT = -100


class SSTB(nn.Module):
    """Two residual layers, each of two Swin blocks and a convolution.

    Attributes:
      heads: The number of attention heads.
      mlp: The hidden width of each Swin block's MLP.
      window: The side of an attention window, in tokens. It must divide the grid's side.
      scale: The factor on each layer's residual branch.
      dropout: The rate of dropout on the input, and also the largest rate of stochastic depth.
      dtype: The type to which the operands of matrix products are rounded.
      remat: If set, the layers run as a scan, and this much is recomputed for the gradient; see remat.py.

    References:
      Yang et al., MANIQA: Multi-dimension Attention Network for No-Reference Image Quality Assessment, 2022.
      Liu et al., Swin Transformer: Hierarchical Vision Transformer using Shifted Windows, 2021.
    """

    heads: int = 4
    mlp: int = 768
    window: int = 4
    scale: float = 0.8
    dropout: float = 0.1
    dtype: str = "float32"
    remat: Remat = False

    @nn.compact
    def __call__(self, x: jax.Array, keys: Keys = None) -> jax.Array:
        """Mixes neighbouring tokens.

        Args:
          x: (N, side, side, width); (N, 28, 28, 768) in the paper's first stage.
          keys: (N,) random keys, which turn dropout and stochastic depth on.

        Returns:
          An array of the same shape.
        """
        has_several_windows = x.shape[1] > self.window
        shifts = (0, self.window // 2 if has_several_windows else 0)

        def layer(build: ModuleBuilder, x: jax.Array, drop_rates: jax.Array, keys: Keys) -> jax.Array:
            y = x
            for index, shift in enumerate(shifts):
                block = build(
                    SwinBlock,
                    suffix=f"_block{index}",
                    heads=self.heads,
                    mlp=self.mlp,
                    window=self.window,
                    shift=shift,
                    dtype=self.dtype,
                )
                y = block(y, drop_rates[index], keys_for(f"block{index}", keys))
            y = build(_Conv3x3, suffix="_conv", dtype=self.dtype)(y)
            return x + self.scale * nn.relu(y)

        if not self.dropout:
            keys = None
        # The rate of stochastic depth rises evenly from the first block to the last.
        drop_rates = np.linspace(0, self.dropout, _LAYERS * _BLOCKS_PER_LAYER, dtype=np.float32)
        drop_rates = drop_rates.reshape(_LAYERS, _BLOCKS_PER_LAYER)
        layers = {f"layer{i}": (drop_rates[i], keys_for(f"layer{i}", keys)) for i in range(_LAYERS)}
        x = dropout(x, self.dropout, keys_for("input", keys))
        return scan_over_layers(self, layer, x, arguments=layers, remat=self.remat)[-1]


class SwinBlock(nn.Module):
    """A transformer block whose attention stays within windows of the grid (Liu et al. 2021).

    A `shift` makes the windows straddle those of the block before.
    """

    heads: int
    mlp: int
    window: int
    shift: int
    dtype: str

    @nn.compact
    def __call__(self, x: jax.Array, drop_rate: jax.Array | float, keys: Keys) -> jax.Array:
        side = x.shape[1]
        offset_count = (2 * self.window - 1) ** 2
        table = self.param("position_bias", nn.initializers.normal(0.02), (offset_count, self.heads))
        bias = rearrange(table[relative_position_index(self.window)], "query key head -> head query key")
        bias = bias + shift_mask(side, self.window, self.shift)

        y = nn.LayerNorm(epsilon=_NORM_EPSILON, name="norm1")(x).astype(self.dtype)
        y = jnp.roll(y, (-self.shift, -self.shift), axis=(1, 2))
        y = _to_windows(y, self.window)
        y = SelfAttention(heads=self.heads, dtype=self.dtype, name="attention")(y, bias)
        y = _from_windows(y, self.window, side)
        y = jnp.roll(y, (self.shift, self.shift), axis=(1, 2))
        x = x + dropout(y, drop_rate, keys_for("attention", keys), whole_example=True)

        y = nn.LayerNorm(epsilon=_NORM_EPSILON, name="norm2")(x)
        y = MLP(hidden=self.mlp, dtype=self.dtype, name="mlp")(y)
        return x + dropout(y, drop_rate, keys_for("mlp", keys), whole_example=True)


class _Conv3x3(nn.Module):
    """A convolution that keeps the shape of its input."""

    dtype: str

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        width = x.shape[-1]
        kernel = self.param("kernel", PYTORCH_INIT, (3, 3, width, width))
        bias = self.param("bias", nn.initializers.zeros, (width,))
        return marked(convolve(x, kernel, padding="SAME", product_on_cpu=True, dtype=self.dtype) + bias)


def _to_windows(grid: Any, window: int) -> Any:
    """Cuts (N, side, side, C) into (N, windows, tokens, C)."""
    return rearrange(grid, "n (h i) (w j) c -> n (h w) (i j) c", i=window, j=window)


def _from_windows(windows: jax.Array, window: int, side: int) -> jax.Array:
    """Undoes `_to_windows`."""
    return rearrange(windows, "n (h w) (i j) c -> n (h i) (w j) c", h=side // window, i=window)


def relative_position_index(window: int) -> np.ndarray:
    """Returns, for each pair of a window's tokens, the row of the bias table that their offset selects."""
    positions = np.indices((window, window)).reshape(2, -1)
    down, across = positions[:, :, None] - positions[:, None, :] + window - 1
    return down * (2 * window - 1) + across


def shift_mask(side: int, window: int, shift: int) -> np.ndarray:
    """Returns (windows, 1, tokens, tokens) logits that mask tokens which only the roll made neighbours."""
    wrapped = np.arange(side) >= side - shift
    # There are four regions: a token's row wrapped round or did not, and so did its column.
    regions = 2 * wrapped[:, None] + wrapped
    regions = _to_windows(regions[None, :, :, None], window)[0]
    return np.where(regions == regions.mT, 0, _MASKED_LOGIT).astype(np.float32)[:, None]
