"""MANIQA (Yang et al. 2022): ViT features, two stages of TABs and an SSTB, and a two-branch head."""

from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.base import WindowModel
from listdec_jax.models.dropout import Dropout, Keys
from listdec_jax.models.sstb import SSTB
from listdec_jax.models.tab import TAB
from listdec_jax.models.vit import ViT


class Head(nn.Module):
    """(N, tokens, width) to (N,): a weighted mean of token scores, always in float32."""

    dropout: float

    @nn.compact
    def __call__(self, x: jax.Array, keys: Keys) -> jax.Array:
        def branch(name: str) -> jax.Array:
            hidden = Dropout(self.dropout)(nn.relu(nn.Dense(x.shape[-1], name=f"{name}_hidden")(x)), keys)
            # A start at 0.5 keeps the score's ReLU open.
            kernel, bias = nn.initializers.normal(0.01), nn.initializers.constant(0.5)
            return nn.Dense(1, kernel_init=kernel, bias_init=bias, name=f"{name}_out")(hidden)[..., 0]

        scores, weights = nn.relu(branch("score")), nn.sigmoid(branch("weight"))
        return (scores * weights).sum(-1) / weights.sum(-1)


class MANIQA(WindowModel):
    patch: int
    width: int
    vit_heads: int
    vit_mlp: int
    taps: tuple[int, ...]
    tabs: int
    swin_heads: int
    swin_mlp: int
    swin_window: int
    scale: float
    dropout: float
    dtype: str = "float32"
    remat: bool = False

    accelerator_batch: ClassVar[int] = 16

    @property
    def cpu_batch(self) -> int:  # type: ignore[override]
        return max(1, 1024 // (self.window // self.patch) ** 2)

    @property
    def default_stride(self) -> int:
        return 32

    @nn.compact
    def __call__(self, pixels: jax.Array, keys: Keys = None) -> jax.Array:
        count, side, dtype = len(pixels), self.window // self.patch, jnp.dtype(self.dtype)
        tab, sstb = (nn.remat(block) if self.remat else block for block in (TAB, SSTB))
        vit = ViT(
            self.patch, self.width, self.vit_heads, self.vit_mlp, self.taps, dtype, self.remat, name="vit"
        )
        x = vit(pixels / 127.5 - 1)
        for stage, width in ((1, self.width), (2, self.width // 2)):
            x = x.mT
            for index in range(self.tabs):
                x = tab(self.dropout, dtype, name=f"stage{stage}_tab{index}")(x, keys)
            x = nn.Dense(width, dtype=dtype, name=f"stage{stage}_reduce")(x.mT)
            settings = self.swin_heads, self.swin_mlp, self.swin_window, self.scale, self.dropout, dtype
            x = sstb(*settings, name=f"stage{stage}_sstb")(x.reshape(count, side, side, width), keys)
            x = x.reshape(count, side * side, width)
        return Head(self.dropout, name="head")(x.astype(jnp.float32), keys)
