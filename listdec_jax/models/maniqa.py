"""MANIQA (Yang et al. 2022): ViT features, two stages of TABs and an SSTB, and a two-branch head."""

from typing import ClassVar

import flax.linen as nn
import jax

from listdec_jax.models.base import WindowModel
from listdec_jax.models.layers import Keys, Linear, dropout, keys_for, transposed
from listdec_jax.models.sstb import SSTB
from listdec_jax.models.tab import TAB
from listdec_jax.models.transformer import Part, in_turn
from listdec_jax.models.vit import ViT


class Head(nn.Module):
    """(N, tokens, width) to (N,): a weighted mean of token scores, always in float32."""

    dropout: float

    @nn.compact
    def __call__(self, x: jax.Array, keys: Keys) -> jax.Array:
        def branch(name: str) -> jax.Array:
            hidden = nn.relu(Linear(x.shape[-1], exact=True, name=f"{name}_hidden")(x))
            hidden = dropout(hidden, self.dropout, keys_for(name, keys))
            # A start at 0.5 keeps the score's ReLU open.
            kernel, bias = nn.initializers.normal(0.01), nn.initializers.constant(0.5)
            out = nn.Dense(1, kernel_init=kernel, bias_init=bias, precision="highest", name=f"{name}_out")
            return out(hidden)[..., 0]

        scores = nn.relu(branch("score"))
        # Each sigmoid divided by their sum. Taken in logarithms, that cannot underflow to 0 / 0.
        weights = nn.softmax(nn.log_sigmoid(branch("weight")))
        return (scores * weights).sum(-1)


class MANIQA(WindowModel):
    """(N, window, window, 3) uint8 RGB to (N,) scores. The defaults are the paper's network."""

    window: int = 224
    patch: int = 8
    width: int = 768
    vit_heads: int = 12
    vit_mlp: int = 3072
    taps: tuple[int, ...] = (6, 7, 8, 9)
    tabs: int = 2
    swin_heads: int = 4
    swin_mlp: int = 768
    swin_window: int = 4
    scale: float = 0.8
    dropout: float = 0.1
    swin_width: int = 0  # of the first SSTB; 0 for the ViT's width
    vit_epsilon: float = 1e-6
    dtype: str = "float32"  # of the operands of matrix products
    remat: bool = False
    fused_attention: bool = False

    accelerator_batch: ClassVar[int] = 16

    @property
    def cpu_batch(self) -> int:  # type: ignore[override]
        return max(1, 1024 // (self.window // self.patch) ** 2)

    def setup(self) -> None:
        self.vit = ViT(
            patch=self.patch,
            width=self.width,
            heads=self.vit_heads,
            mlp=self.vit_mlp,
            taps=self.taps,
            dtype=self.dtype,
            remat=self.remat,
            epsilon=self.vit_epsilon,
            fused_attention=self.fused_attention,
        )

    def features(self, pixels: jax.Array) -> jax.Array:
        """Gives the backbone's tapped outputs, (N, tokens, width * len(taps))."""
        return self.vit(pixels / 127.5 - 1)

    @nn.compact
    def __call__(self, pixels: jax.Array, keys: Keys = None) -> jax.Array:
        count, side, dtype = len(pixels), self.window // self.patch, self.dtype

        def tab(part: Part, x: jax.Array, keys: Keys) -> jax.Array:
            return part("", TAB, self.dropout, dtype)(x, keys)

        x = self.features(pixels)
        for stage in (1, 2):
            width = (self.swin_width or self.width) // stage
            names = [f"stage{stage}_tab{index}" for index in range(self.tabs)]
            tabs = {name: (keys_for(name, keys),) for name in names}
            x = in_turn(self, tab, tabs, transposed(x), self.remat)[-1]
            x = Linear(width, dtype, name=f"stage{stage}_reduce")(transposed(x))
            settings = self.swin_heads, self.swin_mlp, self.swin_window, self.scale, self.dropout, dtype
            sstb = SSTB(*settings, self.remat, name=f"stage{stage}_sstb")
            x = sstb(x.reshape(count, side, side, width), keys_for(f"stage{stage}", keys))
            x = x.reshape(count, side * side, width)
        return Head(self.dropout, name="head")(x, keys)
