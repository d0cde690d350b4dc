"""MANIQA's transposed attention block (TAB), in which channels attend to channels."""

import flax.linen as nn
import jax

from listdec_jax.models.layers import Keys, Linear, dropout
from listdec_jax.models.transformer import attend


class TAB(nn.Module):
    """A residual block of attention across channels.

    Attributes:
      dropout: The rate of dropout on the attention's output.
      dtype: The type to which the operands of matrix products are rounded.

    References:
      Yang et al., MANIQA: Multi-dimension Attention Network for No-Reference Image Quality Assessment, 2022.
    """

    dropout: float = 0.1
    dtype: str = "float32"

    @nn.compact
    def __call__(self, x: jax.Array, keys: Keys = None) -> jax.Array:
        """Mixes the channels.

        Args:
          x: (N, channels, tokens); (N, 3072, 784) in the paper's first stage.
          keys: (N,) random keys, which turn dropout on.

        Returns:
          An array of the same shape.
        """
        qkv = [Linear(features=x.shape[-1], dtype=self.dtype, name=name)(x) for name in ("q", "k", "v")]

        # One example at a time, and recomputed for the gradient: a channels x channels matrix is 38 MB.
        @jax.checkpoint
        def attend_one(example: list[jax.Array]) -> jax.Array:
            query, key, value = example
            return attend(query, key, value, self.dtype)

        mixed = jax.lax.map(attend_one, qkv)
        # Transposed, then reshaped rather than transposed back: the published weights were trained so.
        mixed = mixed.mT.reshape(x.shape)
        return x + dropout(mixed, self.dropout, keys)
