"""The comparer: a net that looks at two candidates, and tells block by block which is the wrong one.

Its output is antisymmetric by construction: swapping the candidates changes only its sign.
"""

from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.base import InputKind, Model, Params
from listdec_jax.models.block_features import edge_features, space_to_depth, spectral_features
from listdec_jax.models.compact import ONE_BLOCK
from listdec_jax.models.layers import Conv, soft_norm, zero_pad
from listdec_jax.ops.colour import Planes

# Fixed shifts and gains. Trained weights depend on them.
_FEATURE_CENTRE = 0.4  # is subtracted from the candidates' mean features
_CONTRAST_GAIN = 2  # multiplies the difference of their features
_CANDIDATE_GAIN = 4  # multiplies the evidence from the branch that sees each candidate
_EVIDENCE_DIVISOR = 16  # divides each block's summed evidence


class Comparer(Model):
    """Gives, for each 16x16 block of two candidates, the evidence that the first is the wrong one.

    Attributes:
      window: The side of the crops that it sees, in training and in use.
      widths: The channels for what the candidates have in common, and for each candidate.
    """

    window: int
    widths: tuple[int, int]

    input_kind: ClassVar[InputKind] = "pair"

    @nn.compact
    def __call__(
        self, first: Planes, second: Planes, previous: Planes | None, training: bool = False
    ) -> jax.Array:
        """Returns (N, H / 16, W / 16) evidence. No `previous` frame is the same as a lost one, and faster."""
        of_first, of_second = _features_of_pair(first, second, previous)
        contrast = _CONTRAST_GAIN * (of_first - of_second)
        common = self._common_context((of_first + of_second) / 2 - _FEATURE_CENTRE, contrast, training)

        # What the two have in common sets how much each of their contrasts counts.
        weights = nn.Dense(features=contrast.shape[-1], kernel_init=nn.initializers.zeros, name="weights")(
            common
        )
        against_first, against_second = self._evidence_against_each(common, contrast, training)
        evidence = (weights * contrast).sum(-1, keepdims=True)
        evidence += _CANDIDATE_GAIN * (against_first - against_second)
        return space_to_depth(evidence, 2).sum(-1) / _EVIDENCE_DIVISOR

    @nn.nowrap
    def _common_context(self, mean: jax.Array, contrast: jax.Array, training: bool) -> jax.Array:
        """Describes each 8x8 block in a way that does not depend on which candidate comes first."""
        width = self.widths[0]
        x = nn.Dense(features=width, name="mean")(mean)
        x = nn.relu(x + nn.Dense(features=width, use_bias=False, name="size")(jnp.abs(contrast)))
        context = Conv(features=width, size=3, training=training, name="context")(zero_pad(soft_norm(x)))
        return soft_norm(x + nn.relu(context))

    @nn.nowrap
    def _evidence_against_each(
        self, common: jax.Array, contrast: jax.Array, training: bool
    ) -> list[jax.Array]:
        """Runs the same layers from each candidate's side, where only the sign of the contrast differs."""
        width = self.widths[1]
        even = nn.Dense(features=width, name="even")(common)
        odd = nn.Dense(features=width, use_bias=False, name="odd")(contrast)
        x = nn.relu(jnp.concatenate([even + odd, even - odd]))
        x += nn.relu(Conv(features=width, size=3, training=training, name="own_context")(zero_pad(x)))
        x = nn.Dense(features=1, use_bias=False, kernel_init=nn.initializers.zeros, name="blame")(x)
        return jnp.split(x, 2)

    @nn.nowrap
    def initial_params(self, key: jax.Array) -> Params:
        return dict(self.lazy_init(key, ONE_BLOCK, ONE_BLOCK, ONE_BLOCK)["params"])


def _features_of_pair(first: Planes, second: Planes, previous: Planes | None) -> list[jax.Array]:
    """Returns each candidate's (N, H / 8, W / 8, C) features."""
    both = join_batches(first, second)
    before = join_batches(previous, previous) if previous else jax.tree.map(jnp.zeros_like, both)
    features = [spectral_features(both, before), space_to_depth(edge_features(both, before), 2)]
    return jnp.split(jnp.concatenate(features, -1), 2)


def join_batches(first: Planes, second: Planes) -> Planes:
    """Makes one batch of 2N frames from two batches of N."""
    y, u, v = map(jnp.concatenate, zip(first, second))
    return y, u, v
