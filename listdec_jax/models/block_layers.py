"""Layers of the nets that work on the codec's grid of blocks."""

import flax.linen as nn
import jax
import jax.numpy as jnp


class Conv(nn.Module):
    """A convolution. On a CPU, XLA's own is the faster forwards, and a matrix product backwards."""

    features: int
    size: int
    training: bool

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        shape = (self.size**2 * x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.lecun_normal(), shape)
        bias = self.param("bias", nn.initializers.zeros, shape[1:])

        def by_product(x: jax.Array, kernel: jax.Array) -> jax.Array:
            return _neighbours(x, self.size) @ kernel

        def by_convolution(x: jax.Array, kernel: jax.Array) -> jax.Array:
            kernel, layout = kernel.reshape(self.size, self.size, -1, self.features), ("NHWC", "HWIO", "NHWC")
            return jax.lax.conv_general_dilated(x, kernel, (1, 1), "VALID", dimension_numbers=layout)

        on_a_cpu = by_product if self.training else by_convolution
        return jax.lax.platform_dependent(x, kernel, cpu=on_a_cpu, default=by_convolution) + bias


def soft_norm(x: jax.Array) -> jax.Array:
    return x * jax.lax.rsqrt((x * x).mean(-1, keepdims=True) + 1)


def padded(x: jax.Array) -> jax.Array:
    return jnp.pad(x, [(0, 0), (1, 1), (1, 1), (0, 0)])


def _neighbours(x: jax.Array, size: int) -> jax.Array:
    """Neighbourhoods as channels."""
    rows, columns = x.shape[1] - size + 1, x.shape[2] - size + 1
    return jnp.concatenate(
        [x[:, i : i + rows, j : j + columns] for i in range(size) for j in range(size)], -1
    )
