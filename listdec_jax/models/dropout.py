"""Dropout with one random key per example.

A step then gives the same result however the batch is divided among devices, hosts and
micro-batches, and a candidate can share its mask with the intact window it is ranked against.
"""

import zlib

import flax.linen as nn
import jax
import jax.numpy as jnp

Keys = jax.Array | None  # (N,) keys in training; None otherwise


class Dropout(nn.Module):
    rate: float
    whole_example: bool = False  # stochastic depth

    def __call__(self, x: jax.Array, keys: Keys) -> jax.Array:
        if keys is None or not self.rate:
            return x
        layer = zlib.crc32("/".join(self.path).encode()) >> 1
        shape = (1,) * (x.ndim - 1) if self.whole_example else x.shape[1:]
        keep = jax.vmap(
            lambda key: jax.random.bernoulli(jax.random.fold_in(key, layer), 1 - self.rate, shape)
        )
        return jnp.where(keep(keys), x / (1 - self.rate), 0)
