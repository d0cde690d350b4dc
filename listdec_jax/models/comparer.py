"""The comparer: for each 16x16 block of two candidates, the evidence that the first is the wrong one.

What the two have in common sets how much each of their contrasts counts. Swapping them changes the sign.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.base import Params
from listdec_jax.models.block_features import edge_features, space_to_depth, spectra
from listdec_jax.models.compact import ONE_BLOCK
from listdec_jax.models.layers import Conv, padded, soft_norm
from listdec_jax.ops.colour import Planes


class Comparer(nn.Module):
    window: int  # the side of the crops that it sees, in training and in use
    widths: tuple[int, int]  # for what is common, and for each candidate

    @nn.compact
    def __call__(
        self, first: Planes, second: Planes, previous: Planes | None, training: bool = False
    ) -> jax.Array:
        """(N, H / 16, W / 16). No `previous` is the same as a lost one, and faster."""
        common, own = self.widths
        both = joined(first, second)
        before = joined(previous, previous) if previous else jax.tree.map(jnp.zeros_like, both)
        features = [spectra(both, before), space_to_depth(edge_features(both, before), 2)]
        ours, theirs = jnp.split(jnp.concatenate(features, -1), 2)
        contrast = 2 * (ours - theirs)

        x = nn.Dense(common, name="mean")((ours + theirs) / 2 - 0.4)
        x = nn.relu(x + nn.Dense(common, use_bias=False, name="size")(jnp.abs(contrast)))
        x = soft_norm(x + nn.relu(Conv(common, 3, training, name="context")(padded(soft_norm(x)))))
        weights = nn.Dense(contrast.shape[-1], kernel_init=nn.initializers.zeros, name="weights")(x)

        even, odd = nn.Dense(own, name="even")(x), nn.Dense(own, use_bias=False, name="odd")(contrast)
        each = nn.relu(jnp.concatenate([even + odd, even - odd]))
        each += nn.relu(Conv(own, 3, training, name="own_context")(padded(each)))
        blame = nn.Dense(1, use_bias=False, kernel_init=nn.initializers.zeros, name="blame")(each)

        evidence = (weights * contrast).sum(-1, keepdims=True) + 4 * jnp.subtract(*jnp.split(blame, 2))
        return space_to_depth(evidence, 2).sum(-1) / 16

    @nn.nowrap
    def initial_params(self, key: jax.Array) -> Params:
        return dict(self.lazy_init(key, ONE_BLOCK, ONE_BLOCK, ONE_BLOCK)["params"])


def joined(first: Planes, second: Planes) -> Planes:
    y, u, v = map(jnp.concatenate, zip(first, second))
    return y, u, v
