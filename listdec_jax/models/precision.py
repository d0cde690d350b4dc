"""Low-precision arithmetic: which type suits a device, and matrix products in that type.

All sums and all arithmetic between the products are in float32. But an accelerator spends most of its time
moving arrays, so those that only pass from one product to the next are stored in the low precision.
"""

import functools
from typing import Any, TypeVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.experimental.layout import Layout, with_layout_constraint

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


def product(
    a: jax.Array, b: jax.Array, dtype: str, *, bias: jax.Array | None = None, rounded: bool = False
) -> jax.Array:
    """Computes (..., M, K) @ (..., K, N) or (K, N), plus an (N,) bias, from operands rounded to `dtype`.

    The result is in float32, or in `dtype` if it is to be `rounded`. An operand's gradient has the type in
    which the operand came, so a caller that rounds an operand itself halves the bytes of its gradient too.

    The leading axes are never merged: with 785 tokens that costs a TPU a copy, and its compiler minutes.
    """
    if dtype == "float32":
        return a @ b if bias is None else a @ b + bias
    return _low_precision_product(a, b, bias, dtype, dtype if rounded else "float32")


def transposed(x: jax.Array) -> jax.Array:
    """Returns `x.mT`, and keeps XLA from moving the transpose to where it costs more.

    On a CPU, XLA would fold it into a product that has no bfloat16 kernel. On a GPU it would lay out all
    that leads to `x` by columns, and then transpose before and after each of the ViT's products.
    """

    def in_halves(x: jax.Array) -> jax.Array:
        return jnp.concatenate([half.mT for half in jnp.array_split(x, 2, -2)], -1)

    def from_rows(x: jax.Array) -> jax.Array:
        return with_layout_constraint(x, Layout(tuple(range(x.ndim)))).mT

    return jax.lax.platform_dependent(x, cpu=in_halves, cuda=from_rows, default=jnp.matrix_transpose)


def _low_precision_product(
    a: jax.Array, b: jax.Array, bias: jax.Array | None, dtype: str, result_type: str
) -> jax.Array:
    """Has both gradients computed in low precision too. JAX's own rule would widen the operands."""
    a_type, b_type, has_bias = a.dtype, b.dtype, bias is not None

    def forward_pass(a: jax.Array, b: jax.Array, bias: jax.Array | None) -> tuple[jax.Array, Any]:
        a, b = a.astype(dtype), b.astype(dtype)
        return _contract(a, b, bias, None, result_type), (a, b)

    def backward_pass(operands: Any, gradient: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array | None]:
        a, b = operands
        of_bias = jnp.sum(gradient, range(gradient.ndim - 1), jnp.float32) if has_bias else None
        gradient = gradient.astype(dtype)
        # A matrix that the whole batch shares gets the sum over the batch.
        subscripts = "...mk,...mn->kn" if b.ndim == 2 else "...mk,...mn->...kn"
        of_b = _contract(a, gradient, None, subscripts, b_type)
        return _contract(gradient, b.mT, None, None, a_type), of_b, of_bias

    multiply = jax.custom_vjp(lambda a, b, bias: forward_pass(a, b, bias)[0])
    multiply.defvjp(forward_pass, backward_pass)
    return multiply(a, b, bias)


@functools.partial(jax.jit, static_argnums=(3, 4), inline=True)  # equal layers are then traced once
def _contract(
    a: jax.Array, b: jax.Array, bias: jax.Array | None, subscripts: str | None, result_type: Any
) -> jax.Array:
    """Multiplies as `einsum` does, or else as `@` does. It sums in float32, and rounds only the result."""
    multiply = functools.partial(jnp.einsum, subscripts) if subscripts else jnp.matmul

    def giving(dtype: Any) -> jax.Array:
        result = multiply(a, b, preferred_element_type=dtype)
        return (result if bias is None else result + bias.astype(result_type)).astype(result_type)

    if result_type == jnp.dtype("float32"):
        return giving(jnp.float32)
    # cuBLAS sums in float32 whatever it writes. A CPU's fast kernel writes only float32.
    return jax.lax.platform_dependent(cuda=lambda: giving(result_type), default=lambda: giving(jnp.float32))
