"""Matrix products whose operands may be narrow. Sums, and all between the products, stay in float32."""

import functools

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
