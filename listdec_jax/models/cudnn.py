"""cuDNN's fused attention, for NVIDIA GPUs from Ampere on."""

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp

from listdec_jax.errors import InputError, first_line
from listdec_jax.output.progress import warn

# Whether the kernel works is a matter of the machine and not of a run, so the environment holds its switch.
SWITCH = "LISTDEC_CUDNN_ATTENTION"


def is_allowed() -> bool:
    return os.environ.get(SWITCH, "").lower() not in ("0", "false", "no", "off")


@contextlib.contextmanager
def naming_the_switch(model: Any) -> Iterator[None]:
    """Runs a block that compiles or runs a model. If that fails with the kernel, the error names the switch.

    A kernel that crashes may be reported by any later operation, so the error's text cannot tell us.
    """
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if not getattr(model, "fused_attention", False) or "RESOURCE_EXHAUSTED" in str(error):
            raise
        raise InputError(
            f"a step with cuDNN's attention failed ({first_line(error)}); "
            f"to go without that kernel, set {SWITCH}=0 in the environment"
        ) from error


def fused_attention(qkv: jax.Array) -> jax.Array:
    """Computes attention in one kernel: (3, N, tokens, heads, depth) to (N, tokens, heads, depth)."""
    _, count, tokens, *_ = qkv.shape
    # cuDNN's gradient refuses an odd length, such as the 785 of ViT-B/8. The lengths mask the padding.
    padded = jnp.pad(qkv, [(0, 0), (0, 0), (0, tokens % 2), (0, 0), (0, 0)])
    lengths = jnp.full(count, tokens, jnp.int32)
    mixed = jax.nn.dot_product_attention(
        *padded, query_seq_lengths=lengths, key_value_seq_lengths=lengths, implementation="cudnn"
    )
    return mixed[:, :tokens]


def fused_gradient(qkv: jax.Array) -> jax.Array:
    """Runs the kernel forwards and backwards, for those who must know whether both directions work."""
    return jax.grad(lambda qkv: fused_attention(qkv).sum(dtype=jnp.float32))(qkv)


@functools.cache
def has_kernel(shape: tuple[int, ...], dtype: str) -> bool:
    """Tells whether cuDNN takes a `qkv` of this shape and type, and warns once if it does not.

    The gradient has demands of its own, and under rematerialisation JAX traces it only after the layer
    has returned. So it is tried here, while the layer can still choose plain attention.
    """
    try:
        jax.eval_shape(fused_gradient, jax.ShapeDtypeStruct(shape, dtype))
    except (RuntimeError, ValueError) as refusal:
        warn(f"attention is not fused, and so takes more time and memory: {refusal}")
        return False
    return True
