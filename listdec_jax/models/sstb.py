"""MANIQA's scale Swin transformer block, on (N, side, side, width) grids of tokens."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.models.layers import PYTORCH_INIT, Keys, dropout, keys_for, product
from listdec_jax.models.transformer import MLP, Part, SelfAttention, in_turn

LAYERS, BLOCKS = 2, 2


class SwinBlock(nn.Module):
    """Attention within windows (Liu et al. 2021), which a shift makes straddle those of the block before."""

    heads: int
    mlp: int
    window: int
    shift: int
    dtype: str

    @nn.compact
    def __call__(self, x: jax.Array, drop_path: jax.Array | float, keys: Keys) -> jax.Array:
        table = self.param(
            "position_bias", nn.initializers.normal(0.02), ((2 * self.window - 1) ** 2, self.heads)
        )
        bias = table[_offsets(self.window)].transpose(2, 0, 1) + _seam_mask(
            x.shape[1], self.window, self.shift
        )
        y = jnp.roll(nn.LayerNorm(1e-5, name="norm1")(x), (-self.shift,) * 2, (1, 2))
        y = SelfAttention(self.heads, self.dtype, name="attention")(_to_windows(y, self.window), bias)
        y = jnp.roll(_from_windows(y, self.window, x.shape), (self.shift,) * 2, (1, 2))
        x = x + dropout(y, drop_path, keys_for("attention", keys), whole_example=True)
        y = MLP(self.mlp, self.dtype, name="mlp")(nn.LayerNorm(1e-5, name="norm2")(x))
        return x + dropout(y, drop_path, keys_for("mlp", keys), whole_example=True)


class SSTB(nn.Module):
    """(N, side, side, width), in and out; (N, 28, 28, 768) in the paper's first stage."""

    heads: int = 4
    mlp: int = 768
    window: int = 4
    scale: float = 0.8
    dropout: float = 0.1  # also the largest rate of stochastic depth
    dtype: str = "float32"
    remat: bool = False

    @nn.compact
    def __call__(self, x: jax.Array, keys: Keys = None) -> jax.Array:
        shifts = (0, self.window // 2 if x.shape[1] > self.window else 0)

        def layer(part: Part, x: jax.Array, drop_paths: jax.Array, keys: Keys) -> jax.Array:
            y = x
            for index, shift in enumerate(shifts):
                settings = self.heads, self.mlp, self.window, shift, self.dtype
                block = part(f"_block{index}", SwinBlock, *settings)
                y = block(y, drop_paths[index], keys_for(f"block{index}", keys))
            return x + self.scale * nn.relu(part("_conv", _Conv, self.dtype)(y))

        keys = keys if self.dropout else None
        rates = np.linspace(0, self.dropout, LAYERS * BLOCKS, dtype=np.float32).reshape(LAYERS, BLOCKS)
        layers = {f"layer{i}": (rates[i], keys_for(f"layer{i}", keys)) for i in range(LAYERS)}
        return in_turn(self, layer, layers, dropout(x, self.dropout, keys_for("input", keys)), self.remat)[-1]


class _Conv(nn.Module):
    """3x3. XLA's own convolution is slow on a CPU, which gets a matrix product."""

    dtype: str

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        width = x.shape[-1]

        def by_product(x: jax.Array, kernel: jax.Array) -> jax.Array:
            return product(_neighbourhoods(x), kernel.reshape(-1, width), self.dtype)

        def by_convolution(x: jax.Array, kernel: jax.Array) -> jax.Array:
            operands, layout = (x.astype(self.dtype), kernel.astype(self.dtype)), ("NHWC", "HWIO", "NHWC")
            narrow = jax.lax.conv_general_dilated(*operands, (1, 1), "SAME", dimension_numbers=layout)
            return narrow.astype(x.dtype)

        kernel = self.param("kernel", PYTORCH_INIT, (3, 3, width, width))
        bias = self.param("bias", nn.initializers.zeros, (width,))
        return jax.lax.platform_dependent(x, kernel, cpu=by_product, default=by_convolution) + bias


def _neighbourhoods(x: jax.Array) -> jax.Array:
    """(N, side, side, 9 * width)."""
    side, padded = x.shape[1], jnp.pad(x, [(0, 0), (1, 1), (1, 1), (0, 0)])
    shifted = [padded[:, i : i + side, j : j + side] for i in range(3) for j in range(3)]
    return jnp.concatenate(shifted, -1)


def _to_windows(x: Any, window: int) -> Any:
    count, across = len(x), x.shape[1] // window
    return (
        x.reshape(count, across, window, across, window, -1)
        .swapaxes(2, 3)
        .reshape(count, across**2, window**2, -1)
    )


def _from_windows(x: jax.Array, window: int, shape: tuple[int, ...]) -> jax.Array:
    across = shape[1] // window
    return x.reshape(len(x), across, across, window, window, -1).swapaxes(2, 3).reshape(shape)


def _offsets(window: int) -> np.ndarray:
    """For each pair of a window's tokens, the row of the bias table that their offset selects."""
    places = np.indices((window, window)).reshape(2, -1)
    down, across = places[:, :, None] - places[:, None, :] + window - 1
    return down * (2 * window - 1) + across


def _seam_mask(side: int, window: int, shift: int) -> np.ndarray:
    """(windows, 1, tokens, tokens): -100 between tokens that only the roll made neighbours."""
    wrapped = np.arange(side) >= side - shift
    region = _to_windows((2 * wrapped[:, None] + wrapped)[None, ..., None], window)[0]
    return np.where(region == region.mT, 0, -100).astype(np.float32)[:, None]
