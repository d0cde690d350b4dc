"""The layers that several networks share: dense, convolution, normalisation and dropout."""

import zlib
from typing import Literal

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.precision import product
from listdec_jax.models.remat import marked

Keys = jax.Array | None  # one random key for each example in training; None otherwise

# PyTorch's default. With Flax's, which has three times the variance, the TABs' logits blow up.
PYTORCH_INIT = nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform")


class Linear(nn.Module):
    """A dense layer that can multiply in low precision.

    Attributes:
      features: The number of outputs.
      dtype: The type to which the product's operands are rounded.
      axes: How many of the input's last axes are summed over.
      exact: Whether to multiply in full float32. Otherwise a TPU or a recent GPU rounds even float32
        operands.
      rounded: Whether the result is in `dtype`, and not in float32.
    """

    features: int
    dtype: str = "float32"
    axes: int = 1
    exact: bool = False
    rounded: bool = False

    def __call__(self, x: jax.Array) -> jax.Array:
        matrix, bias = self._weights(x.shape[-self.axes :])
        flat = x.reshape(*x.shape[: -self.axes], -1)
        if self.exact:
            return jnp.matmul(flat, matrix, precision="highest") + bias
        return marked(product(flat, matrix, self.dtype, bias=bias, rounded=self.rounded))

    def in_parts(self, centre: jax.Array, rest: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Applies the layer to `centre + rest`, and returns two such parts. The centre is never rounded."""
        matrix, bias = self._weights(rest.shape[-1:])
        centre = jnp.matmul(centre, matrix, precision="highest") + bias
        return marked(centre), marked(product(rest, matrix, self.dtype, rounded=self.rounded))

    @nn.compact
    def _weights(self, inputs: tuple[int, ...]) -> tuple[jax.Array, jax.Array]:
        kernel = self.param("kernel", PYTORCH_INIT, (*inputs, self.features))
        return kernel.reshape(-1, self.features), self.param("bias", nn.initializers.zeros, (self.features,))


class Conv(nn.Module):
    """A `size` x `size` convolution without padding, for the compact net and the comparer.

    At their widths, XLA's own convolution is the faster on a CPU forwards, and a matrix product backwards.
    So the layer needs to know whether it is `training`.
    """

    features: int
    size: int
    training: bool

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        stored_shape = (self.size**2 * x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.lecun_normal(), stored_shape)
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        kernel = kernel.reshape(self.size, self.size, -1, self.features)
        return convolve(x, kernel, padding="VALID", product_on_cpu=self.training) + bias


def convolve(
    x: jax.Array,
    kernel: jax.Array,
    *,
    padding: Literal["VALID", "SAME"],
    product_on_cpu: bool,
    dtype: str = "float32",
) -> jax.Array:
    """Convolves (N, H, W, C) with a (size, size, C, features) kernel, from operands rounded to `dtype`.

    If `product_on_cpu` is set, a CPU computes it as one matrix product (im2col), which can be far faster
    than XLA's convolution there. "SAME" padding needs an odd size.
    """
    size, *_, features = kernel.shape

    def by_product(x: jax.Array, kernel: jax.Array) -> jax.Array:
        if padding == "SAME":
            x = zero_pad(x, size // 2)
        return product(_neighbourhoods(x, size), kernel.reshape(-1, features), dtype)

    def by_convolution(x: jax.Array, kernel: jax.Array) -> jax.Array:
        result = jax.lax.conv_general_dilated(
            x.astype(dtype),
            kernel.astype(dtype),
            window_strides=(1, 1),
            padding=padding,
            dimension_numbers=("NHWC", "HWIO", "NHWC"),
        )
        return result.astype(x.dtype)

    on_cpu = by_product if product_on_cpu else by_convolution
    return jax.lax.platform_dependent(x, kernel, cpu=on_cpu, default=by_convolution)


def _neighbourhoods(x: jax.Array, size: int) -> jax.Array:
    """Stacks each `size` x `size` neighbourhood of (N, H, W, C) as size * size * C channels."""
    rows, columns = x.shape[1] - size + 1, x.shape[2] - size + 1
    shifted = [x[:, i : i + rows, j : j + columns] for i in range(size) for j in range(size)]
    return jnp.concatenate(shifted, -1)


def zero_pad(x: jax.Array, width: int = 1) -> jax.Array:
    """Adds `width` rows and columns of zeros to each side of (N, H, W, C)."""
    return jnp.pad(x, [(0, 0), (width, width), (width, width), (0, 0)])


def soft_norm(x: jax.Array) -> jax.Array:
    """Scales large vectors down to a root mean square of about 1, and leaves small ones nearly alone."""
    return x * jax.lax.rsqrt((x * x).mean(-1, keepdims=True) + 1)


def dropout(x: jax.Array, rate: jax.Array | float, keys: Keys, whole_example: bool = False) -> jax.Array:
    """Applies dropout with one random key for each example. Without keys it does nothing.

    A step then gives the same result however the batch is divided among devices, hosts and micro-batches,
    and a candidate can share its mask with the intact window that it is ranked against.

    With `whole_example`, each example is kept or dropped as a whole, which is stochastic depth.
    """
    rate_is_zero = isinstance(rate, int | float) and not rate  # a traced rate cannot be tested
    if keys is None or rate_is_zero:
        return x
    shape = (1,) * (x.ndim - 1) if whole_example else x.shape[1:]
    keep = jax.vmap(lambda key: jax.random.bernoulli(key, 1 - rate, shape))(keys)
    return jnp.where(keep, x / (1 - rate), 0)


def keys_for(name: str, keys: Keys) -> Keys:
    """Derives the keys for one use of randomness. The name is a seed: changing it changes a training."""
    if keys is None:
        return None
    seed = zlib.crc32(name.encode()) >> 1  # fits an int32
    return jax.vmap(jax.random.fold_in, (0, None))(keys, seed)
