"""Low-precision arithmetic: which type suits a device, and matrix products in that type.

Only the operands of products are rounded. The sums, and everything between the products, stay in float32.
"""

import functools
from typing import Any, TypeVar

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models import cudnn

M = TypeVar("M", bound=nn.Module)

# NVIDIA's compute capabilities.
_VOLTA = 7.0  # the first with float16 matrix units
_AMPERE = 8.0  # the first with bfloat16 and fused attention


def for_device(model: M, device: Any) -> M:
    """Chooses a `dtype` of "auto" and `fused_attention` for the device, in a model that has those fields."""
    if getattr(model, "dtype", None) == "auto":
        model = model.clone(dtype=fastest_dtype(device))
    if hasattr(model, "fused_attention"):
        can_fuse = model.dtype != "float32" and _compute_capability(device) >= _AMPERE
        model = model.clone(fused_attention=can_fuse and cudnn.is_allowed())
    return model


def fastest_dtype(device: Any) -> str:
    """Returns the type in which the device multiplies matrices fastest."""
    if device.platform == "tpu" or _compute_capability(device) >= _AMPERE:
        return "bfloat16"
    return "float16" if _compute_capability(device) >= _VOLTA else "float32"


def _compute_capability(device: Any) -> float:
    """Returns an NVIDIA GPU's compute capability, and 0 for any other device."""
    try:
        return float(device.compute_capability) if device.platform in ("gpu", "cuda") else 0
    except (AttributeError, ValueError):  # AMD's is a name, such as gfx90a
        return 0


def product(a: jax.Array, b: jax.Array, dtype: str) -> jax.Array:
    """Computes (..., M, K) @ (..., K, N) or (K, N) in float32, from operands rounded to `dtype`.

    The leading axes are never merged: with 785 tokens that costs a TPU a copy, and its compiler minutes.
    """
    return a @ b if dtype == "float32" else _low_precision_product(a, b, dtype)


def transposed(x: jax.Array) -> jax.Array:
    """Returns `x.mT`, for use in a low-precision product.

    On a CPU it works in halves, or XLA would fold the transpose into a product that has no bfloat16 kernel.
    """

    def in_halves(x: jax.Array) -> jax.Array:
        return jnp.concatenate([half.mT for half in jnp.array_split(x, 2, -2)], -1)

    return jax.lax.platform_dependent(x, cpu=in_halves, default=jnp.matrix_transpose)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _low_precision_product(a: jax.Array, b: jax.Array, dtype: str) -> jax.Array:
    result, _ = _forward_pass(a, b, dtype)
    return result


def _forward_pass(a: jax.Array, b: jax.Array, dtype: str) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
    """Returns the product, and the rounded operands for the backward pass."""
    a, b = a.astype(dtype), b.astype(dtype)
    return jnp.matmul(a, b, preferred_element_type=jnp.float32), (a, b)


def _backward_pass(
    dtype: str, operands: tuple[jax.Array, jax.Array], gradient: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Computes both gradients in low precision too. JAX's own rule would widen the operands to float32."""
    a, b = operands
    gradient = gradient.astype(dtype)
    # A matrix that the whole batch shares gets the sum over the batch.
    subscripts = "...mk,...mn->kn" if b.ndim == 2 else "...mk,...mn->...kn"
    gradient_of_b = jnp.einsum(subscripts, a, gradient, preferred_element_type=jnp.float32)
    gradient_of_a, _ = _forward_pass(gradient, b.mT, dtype)
    return gradient_of_a, gradient_of_b


_low_precision_product.defvjp(_forward_pass, _backward_pass)
