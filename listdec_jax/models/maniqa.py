"""MANIQA, the quality network of Zhang et al. 2024.

A ViT extracts features. Two stages refine them, each with TABs across the channels and an SSTB across
the tokens. A head then gives every token a score and a weight.
"""

from typing import Any, ClassVar, Self

import flax.linen as nn
import jax
from einops import rearrange

from listdec_jax.models.base import WindowModel
from listdec_jax.models.layers import Keys, Linear, dropout, keys_for
from listdec_jax.models.precision import for_device, transposed
from listdec_jax.models.remat import Remat
from listdec_jax.models.sstb import SSTB
from listdec_jax.models.tab import TAB
from listdec_jax.models.transformer import ModuleBuilder, scan_over_layers
from listdec_jax.models.vit import ViT

_TOKENS_PER_CPU_BATCH = 1024


class MANIQA(WindowModel):
    """The multi-dimension attention network for image quality. The defaults are the paper's network.

    Attributes:
      window: The side of a window, in pixels. `dctt`, `stride` and `window_offset` are `WindowModel`'s.
      patch: The side of the ViT's patches.
      width: The channels of the ViT's tokens.
      vit_heads: The number of the ViT's attention heads.
      vit_mlp: The hidden width of the ViT's MLPs.
      taps: The ViT blocks whose outputs are the features, counted from 0.
      tabs: The number of TABs in each stage.
      swin_heads: The number of the SSTBs' attention heads.
      swin_mlp: The hidden width of the SSTBs' MLPs.
      swin_window: The side of the SSTBs' attention windows, in tokens.
      scale: The factor on the SSTBs' residual branches.
      dropout: The rate of dropout in the TABs, the SSTBs and the head.
      swin_width: The channels of the first SSTB, or 0 for the ViT's width. The second has half as many.
      vit_epsilon: That of the ViT's LayerNorms.
      dtype: The type to which the operands of matrix products are rounded.
      remat: If set, equal layers run as a scan, and this much is recomputed for the gradient; see remat.py.
      fused_attention: Whether the ViT uses cuDNN's attention kernel.

    References:
      Yang et al., MANIQA: Multi-dimension Attention Network for No-Reference Image Quality Assessment, 2022.
    """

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
    swin_width: int = 0
    vit_epsilon: float = 1e-6
    dtype: str = "float32"
    remat: Remat = False
    fused_attention: bool = False

    has_backbone: ClassVar[bool] = True
    accelerator_batch: ClassVar[int] = 16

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

    @nn.compact
    def __call__(self, pixels: jax.Array, keys: Keys = None) -> jax.Array:
        """Scores a batch of windows.

        Args:
          pixels: (N, window, window, 3) uint8 RGB.
          keys: (N,) random keys, which turn dropout on.

        Returns:
          (N,) scores; higher is better.
        """
        first_width = self.swin_width or self.width
        x = self.features(pixels)
        x = self._stage("stage1", first_width, x, keys)
        x = self._stage("stage2", first_width // 2, x, keys)
        return Head(dropout=self.dropout, name="head")(x, keys)

    def features(self, pixels: jax.Array) -> jax.Array:
        """Returns the backbone's tapped outputs, (N, tokens, width * len(taps))."""
        return self.vit(pixels / 127.5 - 1)

    @nn.nowrap
    def _stage(self, stage: str, width: int, x: jax.Array, keys: Keys) -> jax.Array:
        """Takes (N, tokens, channels) through the TABs, a reduction to `width` channels, and an SSTB."""

        def tab(build: ModuleBuilder, x: jax.Array, keys: Keys) -> jax.Array:
            return build(TAB, dropout=self.dropout, dtype=self.dtype, remat=self.remat)(x, keys)

        names = [f"{stage}_tab{index}" for index in range(self.tabs)]
        tabs = {name: (keys_for(name, keys),) for name in names}
        x = scan_over_layers(self, tab, transposed(x), arguments=tabs, remat=self.remat)[-1]
        x = Linear(features=width, dtype=self.dtype, name=f"{stage}_reduce")(transposed(x))

        grid = rearrange(x, "n (h w) c -> n h w c", h=self.window // self.patch)
        grid = SSTB(
            heads=self.swin_heads,
            mlp=self.swin_mlp,
            window=self.swin_window,
            scale=self.scale,
            dropout=self.dropout,
            dtype=self.dtype,
            remat=self.remat,
            name=f"{stage}_sstb",
        )(grid, keys_for(stage, keys))
        return rearrange(grid, "n h w c -> n (h w) c")

    @property
    def cpu_batch(self) -> int:  # type: ignore[override]
        tokens = (self.window // self.patch) ** 2
        return max(1, _TOKENS_PER_CPU_BATCH // tokens)

    @nn.nowrap
    def for_scoring(self, device: Any, precision: str) -> Self:
        # Unrolled layers move fewer bytes, but a TPU's compiler takes too long over them.
        return for_device(self.clone(dtype=precision, remat=device.platform == "tpu"), device)


class Head(nn.Module):
    """Reduces (N, tokens, width) to (N,) scores: a weighted mean of token scores, always in float32."""

    dropout: float

    @nn.compact
    def __call__(self, x: jax.Array, keys: Keys) -> jax.Array:
        def branch(name: str) -> jax.Array:
            hidden = nn.relu(Linear(features=x.shape[-1], exact=True, name=f"{name}_hidden")(x))
            hidden = dropout(hidden, self.dropout, keys_for(name, keys))
            output = nn.Dense(
                features=1,
                kernel_init=nn.initializers.normal(0.01),
                bias_init=nn.initializers.constant(0.5),  # keeps the score's ReLU open at the start
                precision="highest",
                name=f"{name}_out",
            )(hidden)
            return output[..., 0]

        scores = nn.relu(branch("score"))
        # Each sigmoid is divided by their sum. Taken in logarithms, that cannot underflow to 0 / 0.
        weights = nn.softmax(nn.log_sigmoid(branch("weight")))
        return (scores * weights).sum(-1)
