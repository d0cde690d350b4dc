"""The patch CNN of Kang et al. 2014, with the variants of the three list-decoding papers."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.base import WindowModel
from listdec_jax.models.dropout import Keys, dropout, keys_for
from listdec_jax.models.pooled_conv import PooledConv
from listdec_jax.ops.colour import Planes, dctt_pattern, lost_mask, rgb_to_luma, yuv_to_rgb
from listdec_jax.ops.normalise import normalise_locally, normalise_patch


class CNN(WindowModel):
    """(N, window, window, 3) uint8 RGB, or (..., 1) luma, to (N,) scores. The defaults are the paper's."""

    channels: str = "rgb"  # or "y"
    normalisation: str = "local"  # or "nl" or "patch"
    norm_window: int = 7
    norm_constant: float = 1.0
    filters: int = 50
    hidden: int = 800
    dropout: float = 0.5

    @nn.compact
    def __call__(self, pixels: jax.Array, keys: Keys = None) -> jax.Array:
        planes = jnp.moveaxis(pixels, -1, 1)
        if self.normalisation == "patch":
            x = normalise_patch(planes, self.norm_constant)
        else:
            x = normalise_locally(planes, self.norm_window, self.norm_constant, self.normalisation == "nl")
        x = PooledConv(self.filters, name="conv")(x, keys is not None)
        x = nn.relu(nn.Dense(self.hidden, name="hidden1")(x))
        x = dropout(x, self.dropout, keys_for("Dropout_0", keys))
        x = nn.relu(nn.Dense(self.hidden, name="hidden2")(x))
        return nn.Dense(1, kernel_init=nn.initializers.normal(1e-3), name="score")(x)[:, 0]

    @nn.nowrap
    def from_planes(self, planes: Planes) -> jax.Array:
        if self.channels == "rgb":
            return yuv_to_rgb(
                planes, "dctt" if self.dctt else "black" if self.normalisation == "nl" else "plain"
            )
        luma = planes[0]
        if self.dctt:
            luma = jnp.where(lost_mask(planes), dctt_pattern(*luma.shape[-2:])[..., 0], luma)
        return luma[..., None]

    @nn.nowrap
    def from_rgb(self, rgb: jax.Array) -> jax.Array:
        return rgb if self.channels == "rgb" else rgb_to_luma(rgb)[..., None]
