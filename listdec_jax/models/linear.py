"""Matrix products whose operands may be narrow. Sums, and all between the products, stay in float32."""

import functools
import math

import flax.linen as nn
import jax
import jax.numpy as jnp

# PyTorch's default. With Flax's, which has three times the variance, the TABs' logits blow up.
_PYTORCH_INIT = nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform")


class Linear(nn.Module):
    """A dense layer over the last `axes` axes."""

    features: int
    dtype: str = "float32"
    axes: int = 1

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        inputs = x.shape[-self.axes :]
        kernel = self.param("kernel", _PYTORCH_INIT, (*inputs, self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        rows = product(x.reshape(-1, math.prod(inputs)), kernel.reshape(-1, self.features), self.dtype)
        return rows.reshape(*x.shape[: -self.axes], self.features) + bias


def product(a: jax.Array, b: jax.Array, dtype: str) -> jax.Array:
    """(..., M, K) @ (..., K, N) in float32, from operands rounded to `dtype`."""
    return a @ b if dtype == "float32" else _narrow_product(a, b, dtype)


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
    return _forwards(gradient, transposed(b), dtype)[0], _forwards(transposed(a), gradient, dtype)[0]


_narrow_product.defvjp(_forwards, _backwards)


@jax.custom_jvp
def transposed(x: jax.Array) -> jax.Array:
    """`x.mT`. On a CPU it is done on the bits, or XLA would fold it into a product and take a slow kernel."""

    def as_bits(x: jax.Array) -> jax.Array:
        return x.view(f"uint{8 * x.itemsize}").mT.view(x.dtype)

    return jax.lax.platform_dependent(x, cpu=as_bits, default=jnp.matrix_transpose)


transposed.defjvps(lambda tangent, _, __: tangent.mT)
