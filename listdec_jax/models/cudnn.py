"""cuDNN's fused attention, for NVIDIA GPUs from Ampere on."""

import functools

import jax
import jax.numpy as jnp

from listdec_jax.progress import warn


def fused_attention(qkv: jax.Array) -> jax.Array:
    """Computes attention in one kernel: (3, N, tokens, heads, depth) to (N, tokens, heads, depth)."""
    _, count, tokens, *_ = qkv.shape
    # cuDNN's gradient refuses an odd length, such as the 785 of ViT-B/8. The lengths mask the padding.
    padded = jnp.pad(qkv, [(0, 0), (0, 0), (0, tokens % 2), (0, 0), (0, 0)])
    lengths = jnp.full(count, tokens, jnp.int32)
    mixed = jax.nn.dot_product_attention(
        *padded, query_seq_lengths=lengths, key_value_seq_lengths=lengths, implementation="cudnn"
    )
    return mixed[:, :tokens].astype(jnp.float32)


def fused_gradient(qkv: jax.Array) -> jax.Array:
    """Runs the kernel forwards and backwards, for those who must know whether both directions work."""
    return jax.grad(lambda qkv: fused_attention(qkv).sum())(qkv)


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
