"""MANIQA's transposed attention block: channels attend to channels."""

import flax.linen as nn
import jax

from listdec_jax.models.layers import Keys, Linear, dropout
from listdec_jax.models.transformer import attend


class TAB(nn.Module):
    """(N, channels, tokens), in and out; (N, 3072, 784) in the paper's first stage."""

    dropout: float = 0.1
    dtype: str = "float32"

    @nn.compact
    def __call__(self, x: jax.Array, keys: Keys = None) -> jax.Array:
        qkv = [Linear(x.shape[-1], self.dtype, name=name)(x) for name in "qkv"]

        # One example at a time, and recomputed for the gradient: a channels x channels matrix is 38 MB.
        @jax.checkpoint
        def mix(example: list[jax.Array]) -> jax.Array:
            query, key, value = example
            return attend(query, key, value, self.dtype)

        # Transposed, then reshaped rather than transposed back: the published weights were trained so.
        return x + dropout(jax.lax.map(mix, qkv).mT.reshape(x.shape), self.dropout, keys)
