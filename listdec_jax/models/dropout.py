"""Dropout with one random key per example.

A step then gives the same result however the batch is divided among devices, hosts and
micro-batches, and a candidate can share its mask with the intact window it is ranked against.
"""

import zlib

import jax
import jax.numpy as jnp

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
