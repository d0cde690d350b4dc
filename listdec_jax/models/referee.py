"""The referee: a net for faint damage, which gives two maps of a frame.

The first is of visible damage, like any frame network's. The second, of *suspicion*, finds far fainter
damage, but only as the difference between two candidates: its level depends on what the picture shows.
So suspicion alone would prefer a flat smear to grass.
"""

from collections.abc import Sequence
from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.base import FrameModel, Params, damage
from listdec_jax.models.block_features import edge_features, fine_spectra, is_decoded, space_to_depth
from listdec_jax.models.compact import ONE_BLOCK
from listdec_jax.models.comparer import join_batches
from listdec_jax.models.layers import soft_norm, zero_pad
from listdec_jax.ops.colour import Planes
from listdec_jax.ops.patches import block_errors
from listdec_jax.video.grid import BLOCK

_CELL = 4  # the side, in pixels, of what the features describe
_LOST_LOGIT = 10
_FINE_LAYERS = 3  # depth paid more at this stride than at the next

# These two were chosen on validation clips.
_SUSPICION_WEIGHT = 1.0
_UNLIKE_MSE = 64.0  # between two candidates' blocks; at this much, their suspicion counts half


class Referee(FrameModel):
    """Gives a logit of damage, and one of suspicion, for each 8x8 block of a frame.

    Attributes:
      window: The side of a training crop. A frame whose sides are any multiples of 16 can be scored.
      widths: The channels at strides 4 and 8.
    """

    window: int = 32
    widths: tuple[int, int] = (48, 64)

    multiple: ClassVar[int] = BLOCK
    reach: ClassVar[int] = 32
    suspects: ClassVar[bool] = True

    def __call__(self, frame: Planes, previous: Planes | None, training: bool = False) -> jax.Array:
        return self.maps(frame, previous)[..., 0]

    @nn.compact
    def maps(self, frame: Planes, previous: Planes | None) -> jax.Array:
        """Returns (N, H / 8, W / 8, 2) logits. No `previous` frame is the same as a lost one."""
        previous = previous or jax.tree.map(jnp.zeros_like, frame)
        features = jnp.concatenate([fine_spectra(frame, previous), edge_features(frame, previous)], -1)
        x = nn.Dense(self.widths[0], name="features")(features)

        # Each cell learns its place in the codec's blocks.
        side = BLOCK // _CELL
        place = self.param("place", nn.initializers.zeros, (side, side, self.widths[0]))
        x = nn.relu(x + jnp.tile(place, (x.shape[1] // side, x.shape[2] // side, 1)))
        for layer in range(_FINE_LAYERS):
            x = Context(name=f"fine{layer}")(x)

        x = nn.relu(nn.Dense(self.widths[1], name="to_stride8")(space_to_depth(x, 2)))
        x = Context(name="coarse")(x)

        x = nn.relu(nn.Dense(self.widths[1], name="hidden")(soft_norm(x)))
        # The negative bias makes an untrained net find little damage.
        logits = nn.Dense(2, bias_init=nn.initializers.constant(-2), name="logits")(x)
        # Small views seldom lose pixels, so the net is told that those are damage.
        return logits + _LOST_LOGIT * ~is_decoded(frame)[:, ::2, ::2]

    def excess(self, first: Planes, second: Planes, previous: Planes | None) -> jax.Array:
        """Estimates how much worse `first` is than `second`, as (N, H / 8, W / 8)."""
        both = self.maps(join_batches(first, second), previous and join_batches(previous, previous))
        of_first, of_second = jnp.split(damage(both), 2)
        visible, suspicion = jnp.moveaxis(of_first - of_second, -1, 0)
        likeness = 1 / (1 + block_errors(first, second, 2 * _CELL) / _UNLIKE_MSE)
        return visible + _SUSPICION_WEIGHT * likeness * suspicion

    @nn.nowrap
    def score_versions(
        self,
        params: Params,
        versions: Sequence[Planes],
        previous: Planes | None = None,
        keys: jax.Array | None = None,
    ) -> tuple[jax.Array, Params]:
        """Gives both maps of each version, along a last axis."""
        maps = [self.apply({"params": params}, planes, previous, method="maps") for planes in versions]
        return jnp.stack(maps), {}

    @nn.nowrap
    def initial_params(self, key: jax.Array) -> Params:
        return dict(self.lazy_init(key, ONE_BLOCK, ONE_BLOCK)["params"])


class Context(nn.Module):
    """A residual layer in which each cell sees its four neighbours, at about half the cost of all eight."""

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        wide = zero_pad(soft_norm(x))
        cross = [
            wide[:, 1:-1, 1:-1],
            wide[:, :-2, 1:-1],
            wide[:, 2:, 1:-1],
            wide[:, 1:-1, :-2],
            wide[:, 1:-1, 2:],
        ]
        hidden = nn.relu(nn.Dense(x.shape[-1], name="gather")(jnp.concatenate(cross, -1)))
        return x + nn.Dense(x.shape[-1], kernel_init=nn.initializers.zeros, name="update")(hidden)
