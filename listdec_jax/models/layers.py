"""Matrix products whose operands may be narrow. Sums, and all between the products, stay in float32.

Dropout with one random key per example.

A step then gives the same result however the batch is divided among devices, hosts and
micro-batches, and a candidate can share its mask with the intact window it is ranked against.

Layers of the nets that work on the codec's grid of blocks.
"""

import functools
import zlib

import flax.linen as nn
import jax
import jax.numpy as jnp

# PyTorch's default. With Flax's, which has three times the variance, the TABs' logits blow up.
PYTORCH_INIT = nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform")


class Linear(nn.Module):
    """A dense layer over the last `axes` axes.

    A TPU or a recent GPU rounds even float32 operands, unless the layer is `exact`.
    """

    features: int
    dtype: str = "float32"
    axes: int = 1
    exact: bool = False

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        inputs = x.shape[-self.axes :]
        kernel = self.param("kernel", PYTORCH_INIT, (*inputs, self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        flat = x.reshape(*x.shape[: -self.axes], -1)
        matrix = kernel.reshape(-1, self.features)
        if self.exact:
            return jnp.matmul(flat, matrix, precision="highest") + bias
        return product(flat, matrix, self.dtype) + bias


def product(a: jax.Array, b: jax.Array, dtype: str) -> jax.Array:
    """(..., M, K) @ (..., K, N) or (K, N) in float32, from operands rounded to `dtype`.

    The leading axes are never merged: with 785 tokens that costs a TPU a copy, and its compiler minutes.
    """
    return a @ b if dtype == "float32" else _narrow_product(a, b, dtype)


def transposed(x: jax.Array) -> jax.Array:
    """`x.mT`. On a CPU it goes in halves, or XLA would fold it into a product that has no bfloat16 kernel."""

    def in_halves(x: jax.Array) -> jax.Array:
        return jnp.concatenate([half.mT for half in jnp.array_split(x, 2, -2)], -1)

    return jax.lax.platform_dependent(x, cpu=in_halves, default=jnp.matrix_transpose)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _narrow_product(a: jax.Array, b: jax.Array, dtype: str) -> jax.Array:
    return _forwards(a, b, dtype)[0]


def _forwards(a: jax.Array, b: jax.Array, dtype: str) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
    a, b = a.astype(dtype), b.astype(dtype)
    return jnp.matmul(a, b, preferred_element_type=jnp.float32), (a, b)


def _backwards(
    dtype: str, operands: tuple[jax.Array, jax.Array], gradient: jax.Array
) -> tuple[jax.Array, ...]:
    """JAX's own rule would widen the operands to the gradient's float32."""
    a, b = operands
    gradient, sums = gradient.astype(dtype), "...mk,...mn->" + ("kn" if b.ndim == 2 else "...kn")
    of_b = jnp.einsum(sums, a, gradient, preferred_element_type=jnp.float32)
    return _forwards(gradient, b.mT, dtype)[0], of_b


_narrow_product.defvjp(_forwards, _backwards)


Keys = jax.Array | None  # (N,) keys in training; None otherwise


def keys_for(name: str, keys: Keys) -> Keys:
    """Each use of randomness takes keys of its own."""
    use = zlib.crc32(name.encode()) >> 1
    return None if keys is None else jax.vmap(jax.random.fold_in, (0, None))(keys, use)


def dropout(x: jax.Array, rate: jax.Array | float, keys: Keys, whole_example: bool = False) -> jax.Array:
    """`whole_example` is stochastic depth."""
    if keys is None or (isinstance(rate, int | float) and not rate):
        return x
    shape = (1,) * (x.ndim - 1) if whole_example else x.shape[1:]
    keep = jax.vmap(lambda key: jax.random.bernoulli(key, 1 - rate, shape))(keys)
    return jnp.where(keep, x / (1 - rate), 0)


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
