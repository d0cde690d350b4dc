"""MANIQA's transposed attention block (TAB), in which channels attend to channels."""

import functools
from collections.abc import Callable

import flax.linen as nn
import jax

from listdec_jax.models.layers import Keys, Linear, dropout
from listdec_jax.models.remat import LOGITS, Remat, keeps
from listdec_jax.models.transformer import attention_operands, mix

_BAND = 512  # queries


class TAB(nn.Module):
    """A residual block of attention across channels.

    Attributes:
      dropout: The rate of dropout on the attention's output.
      dtype: The type to which the operands of matrix products are rounded.
      remat: The level of the scan in which the block runs; see remat.py.

    References:
      Yang et al., MANIQA: Multi-dimension Attention Network for No-Reference Image Quality Assessment, 2022.
    """

    dropout: float = 0.1
    dtype: str = "float32"
    remat: Remat = False

    @nn.compact
    def __call__(self, x: jax.Array, keys: Keys = None) -> jax.Array:
        """Mixes the channels.

        Args:
          x: (N, channels, tokens); (N, 3072, 784) in the paper's first stage.
          keys: (N,) random keys, which turn dropout on.

        Returns:
          An array of the same shape.
        """
        linear = functools.partial(Linear, features=x.shape[-1], dtype=self.dtype, rounded=True)
        rounded = x.astype(self.dtype)
        q, k, v = (linear(name=name)(rounded) for name in "qkv")
        mixed = jax.lax.platform_dependent(
            attention_operands(q, k, v, self.dtype),
            cpu=self._mix_in_turn,
            default=functools.partial(mix, dtype=self.dtype),
        )
        # Transposed, then reshaped rather than transposed back: the published weights were trained so.
        mixed = mixed.mT.reshape(x.shape).astype(x.dtype)
        return x + dropout(mixed, self.dropout, keys)

    @nn.nowrap
    def _mix_in_turn(self, operands: list[jax.Array]) -> jax.Array:
        """Does what `mix` does, for one example at a time, since a channels x channels matrix is 38 MB.

        For the same reason the gradient computes that matrix again, even where nothing else is.
        """
        mix_one: Callable[..., jax.Array]
        mix_one = functools.partial(mix if self.remat else _mix_in_bands, dtype=self.dtype)
        return jax.lax.map(mix_one if keeps(self.remat, LOGITS) else jax.checkpoint(mix_one), operands)


def _mix_in_bands(operands: list[jax.Array], dtype: str) -> jax.Array:
    """Does what `mix` does, for a band of queries at a time, whose logits then stay in a CPU's cache."""
    query, key, value = operands
    if len(query) % _BAND:
        return mix(operands, dtype)
    bands = query.reshape(-1, _BAND, query.shape[-1])
    return jax.lax.map(lambda band: mix([band, key, value], dtype), bands).reshape(query.shape)
