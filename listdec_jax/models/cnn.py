"""The patch CNN of Kang et al. 2014, with the variants of the three list-decoding papers.

The CNN's first layer: a 7x7 convolution under global max and min pooling.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.base import WindowModel
from listdec_jax.models.layers import Keys, dropout, keys_for
from listdec_jax.ops.colour import Planes, dctt_pattern, lost_mask, rgb_to_luma, yuv_to_rgb
from listdec_jax.ops.normalise import normalise_locally, normalise_patch

SIZE = 7


class PooledConv(nn.Module):
    """(N, C, H, W) to (N, 2 * filters): each filter's largest response, then each one's smallest."""

    filters: int

    @nn.compact
    def __call__(self, x: jax.Array, training: bool) -> jax.Array:
        initial = nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform", in_axis=(1, 2, 3), out_axis=0)
        kernel = self.param("kernel", initial, (self.filters, x.shape[1], SIZE, SIZE))
        bias = self.param("bias", nn.initializers.zeros, (self.filters,))
        on_a_cpu = by_winners if training else by_product
        return jax.lax.platform_dependent(x, kernel, cpu=on_a_cpu, default=by_convolution) + jnp.tile(bias, 2)


def by_convolution(x: jax.Array, kernel: jax.Array) -> jax.Array:
    responses = jax.lax.conv(x, kernel, (1, 1), "VALID")
    return jnp.concatenate([responses.max((2, 3)), responses.min((2, 3))], -1)


def by_product(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """The same values; on a CPU, XLA's matrix product is far faster than its convolution."""

    def pooled(patch: jax.Array) -> jax.Array:
        responses = _responses(patch, kernel)
        return jnp.concatenate([responses.max(1), responses.min(1)])

    return jax.lax.map(pooled, x)


def by_winners(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """The same values and gradients, with a cheap backward pass: only the winning windows take part."""
    fixed = jax.lax.stop_gradient(kernel)
    columns = x.shape[3] - SIZE + 1

    def winning_windows(patch: jax.Array) -> jax.Array:
        responses = _responses(patch, fixed)
        places = jnp.arange(responses.shape[1], dtype=jnp.float32)
        # Two plain reductions vectorise; argmax does not.
        extremes = responses.max(1, keepdims=True), responses.min(1, keepdims=True)
        winners = jnp.concatenate([jnp.where(responses == e, places, 0).max(1) for e in extremes]).astype(int)
        size = (len(patch), SIZE, SIZE)
        return jax.vmap(lambda at: jax.lax.dynamic_slice(patch, (0, at // columns, at % columns), size))(
            winners
        )

    return (jax.lax.map(winning_windows, x) * jnp.tile(kernel, (2, 1, 1, 1))).sum((2, 3, 4))


def _responses(patch: jax.Array, kernel: jax.Array) -> jax.Array:
    """(C, H, W) to (filters, positions)."""
    rows, columns = patch.shape[1] - SIZE + 1, patch.shape[2] - SIZE + 1
    across = jnp.stack([patch[:, :, j : j + columns] for j in range(SIZE)], 1).reshape(len(patch) * SIZE, -1)
    shifted = jnp.concatenate([across[:, i * columns : (i + rows) * columns] for i in range(SIZE)])
    return kernel.transpose(0, 2, 1, 3).reshape(len(kernel), -1) @ shifted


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
