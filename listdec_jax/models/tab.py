"""MANIQA's transposed attention block: channels attend to channels."""

from typing import Any

import flax.linen as nn
import jax

from listdec_jax.models.attention import attend
from listdec_jax.models.dropout import Dropout, Keys


class TAB(nn.Module):
    dropout: float
    dtype: Any

    @nn.compact
    def __call__(self, x: jax.Array, keys: Keys) -> jax.Array:
        """(N, channels, tokens), in and out."""
        query, key, value = (nn.Dense(x.shape[-1], dtype=self.dtype, name=name)(x) for name in "qkv")
        # Transposed, then reshaped rather than transposed back: the published weights were trained so.
        return x + Dropout(self.dropout)(attend(query, key, value).mT.reshape(x.shape), keys)
