"""The patch CNN of Kang et al. 2014, with the variants of the three list-decoding papers.

Nearly all its work is the first layer, a convolution under global max and min pooling. That layer is
written three ways, which give the same values: for accelerators, for scoring on a CPU, and for training on
a CPU.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from einops import rearrange

from listdec_jax.models.base import WindowModel
from listdec_jax.models.layers import Keys, dropout, keys_for
from listdec_jax.ops.colour import Planes, lost_mask, rgb_to_luma, yuv_to_rgb
from listdec_jax.ops.normalise import normalise_locally, normalise_patch

KERNEL_SIZE = 7


class CNN(WindowModel):
    """One pooled convolution and three dense layers. The defaults are the paper's.

    Attributes:
      channels: "rgb", or "y" for luma alone. `dctt`, `window`, `stride` and `window_offset` are
        `WindowModel`'s.
      normalisation: "local", "nl" or "patch"; ops/normalise.py describes them.
      norm_window: The side of the neighbourhood of local normalisation.
      norm_constant: What is added to the deviation, so that a flat area is not divided by zero.
      filters: The number of the convolution's filters.
      hidden: The width of both hidden layers.
      dropout: The rate of dropout after the first hidden layer.
      pooling: "max_min", or "max" to keep only each filter's largest response.

    References:
      Kang et al., Convolutional Neural Networks for No-Reference Image Quality Assessment, 2014.
    """

    channels: str = "rgb"
    normalisation: str = "local"
    norm_window: int = 7
    norm_constant: float = 1.0
    filters: int = 50
    hidden: int = 800
    dropout: float = 0.5
    pooling: str = "max_min"

    @nn.compact
    def __call__(self, pixels: jax.Array, keys: Keys = None) -> jax.Array:
        """Scores a batch of windows.

        Args:
          pixels: (N, window, window, 3) uint8 RGB, or (N, window, window, 1) luma.
          keys: (N,) random keys, which turn dropout on.

        Returns:
          (N,) scores; higher is better.
        """
        planes = jnp.moveaxis(pixels, -1, 1)
        if self.normalisation == "patch":
            x = normalise_patch(planes, self.norm_constant)
        else:
            x = normalise_locally(planes, self.norm_window, self.norm_constant, self.normalisation == "nl")
        x = PooledConv(filters=self.filters, name="conv")(x, training=keys is not None)
        if self.pooling == "max":
            x = x[:, : self.filters]
        x = nn.relu(nn.Dense(features=self.hidden, name="hidden1")(x))
        x = dropout(x, self.dropout, keys_for("Dropout_0", keys))
        x = nn.relu(nn.Dense(features=self.hidden, name="hidden2")(x))
        return nn.Dense(features=1, kernel_init=nn.initializers.normal(1e-3), name="score")(x)[:, 0]

    @nn.nowrap
    def from_planes(self, planes: Planes) -> jax.Array:
        if self.channels == "y":
            return planes[0][..., None]
        rgb = yuv_to_rgb(planes)
        # NL tells a lost area from a flat one by its zeros (Zhang et al. 2023, Eq. 1).
        return jnp.where(lost_mask(planes)[..., None], 0, rgb) if self.normalisation == "nl" else rgb

    @nn.nowrap
    def from_rgb(self, rgb: jax.Array) -> jax.Array:
        needs_luma = self.channels == "y" and rgb.shape[-1] == 3
        return rgb_to_luma(rgb)[..., None] if needs_luma else rgb


class PooledConv(nn.Module):
    """Reduces (N, C, H, W) to (N, 2 * filters): each filter's largest response, then each one's smallest."""

    filters: int

    @nn.compact
    def __call__(self, x: jax.Array, training: bool) -> jax.Array:
        # PyTorch's default, for a kernel whose outputs come first.
        init = nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform", in_axis=(1, 2, 3), out_axis=0)
        kernel = self.param("kernel", init, (self.filters, x.shape[1], KERNEL_SIZE, KERNEL_SIZE))
        bias = self.param("bias", nn.initializers.zeros, (self.filters,))
        on_cpu = pool_by_extremes if training else pool_by_product
        pooled = jax.lax.platform_dependent(x, kernel, cpu=on_cpu, default=pool_by_convolution)
        return pooled + jnp.tile(bias, 2)


def pool_by_convolution(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """Computes the pooled responses the plain way, which suits an accelerator."""
    responses = jax.lax.conv(x, kernel, (1, 1), "VALID")
    return jnp.concatenate([responses.max((2, 3)), responses.min((2, 3))], -1)


def pool_by_product(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """Computes them with a matrix product, which on a CPU is far faster than XLA's convolution."""

    def pool(window: jax.Array) -> jax.Array:
        responses = _responses(window, kernel)
        return jnp.concatenate([responses.max(1), responses.min(1)])

    return jax.lax.map(pool, x)


def pool_by_extremes(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """Computes them so that the backward pass is cheap.

    It first finds, without gradients, the patch at which each filter responds most and least. Only those
    patches are then multiplied by the kernel.
    """
    fixed_kernel = jax.lax.stop_gradient(kernel)
    columns = x.shape[3] - KERNEL_SIZE + 1

    def extreme_patches(window: jax.Array) -> jax.Array:
        def patch_at(position: jax.Array) -> jax.Array:
            corner = (0, position // columns, position % columns)
            return jax.lax.dynamic_slice(window, corner, (len(window), KERNEL_SIZE, KERNEL_SIZE))

        responses = _responses(window, fixed_kernel)
        positions = jnp.arange(responses.shape[1], dtype=jnp.float32)
        # Two plain reductions vectorise; argmax does not.
        extremes = responses.max(1, keepdims=True), responses.min(1, keepdims=True)
        found = [jnp.where(responses == extreme, positions, 0).max(1) for extreme in extremes]
        return jax.vmap(patch_at)(jnp.concatenate(found).astype(int))

    patches = jax.lax.map(extreme_patches, x)  # (N, 2 * filters, C, KERNEL_SIZE, KERNEL_SIZE)
    return (patches * jnp.tile(kernel, (2, 1, 1, 1))).sum((2, 3, 4))


def _responses(window: jax.Array, kernel: jax.Array) -> jax.Array:
    """Convolves one (C, H, W) window as a matrix product, and returns (filters, positions)."""
    channels, height, width = window.shape
    rows, columns = height - KERNEL_SIZE + 1, width - KERNEL_SIZE + 1
    shifted_across = jnp.stack([window[:, :, j : j + columns] for j in range(KERNEL_SIZE)], 1)
    shifted_across = shifted_across.reshape(channels * KERNEL_SIZE, -1)
    # With the rows laid end to end, a shift down is one contiguous slice.
    patches = jnp.concatenate(
        [shifted_across[:, i * columns : (i + rows) * columns] for i in range(KERNEL_SIZE)]
    )
    return rearrange(kernel, "filter c i j -> filter (i c j)") @ patches
