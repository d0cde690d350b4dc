"""The compact net: a small fully convolutional net that maps damage in a whole frame.

It keeps to the codec's own grid and planes. Features of 4x4 blocks go in; one logit comes out for each
16x16 block.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.base import Params
from listdec_jax.models.block_features import space_to_depth, spatial_features, temporal_features
from listdec_jax.models.layers import Conv, padded, soft_norm
from listdec_jax.ops.colour import Planes
from listdec_jax.video.grid import BLOCK

REACH = 32  # no pixel farther than this from a block affects its logit
ONE_BLOCK = tuple(jax.ShapeDtypeStruct((1, BLOCK // part, BLOCK // part), jnp.uint8) for part in (1, 2, 2))


class Compact(nn.Module):
    window: int  # the side of a training crop; any multiple of 16 can be scored
    widths: tuple[int, int, int]  # at strides 4, 8 and 16

    @nn.compact
    def __call__(self, frame: Planes, previous: Planes | None, training: bool = False) -> jax.Array:
        """(N, H / 16, W / 16) logits. No `previous` is the same as a lost one, and faster."""
        fine, middle, coarse = self.widths
        x = nn.Dense(fine, name="spatial")(spatial_features(frame))
        if previous is not None:
            x += nn.Dense(fine, use_bias=False, name="temporal")(temporal_features(frame, previous))
        x = nn.relu(Conv(middle, 2, training, name="to_stride8")(space_to_depth(padded(nn.relu(x)), 2)))
        x = x + nn.relu(Conv(middle, 3, training, name="context8")(padded(x)))
        x = nn.relu(nn.Dense(coarse, name="to_stride16")(space_to_depth(x, 2)))
        x = x + nn.relu(Conv(coarse, 3, training, name="context16")(padded(soft_norm(x))))
        x = nn.relu(nn.Dense(coarse, name="hidden")(soft_norm(x)))
        return nn.Dense(1, bias_init=nn.initializers.constant(-2), name="logit")(x)[..., 0]

    @nn.nowrap
    def initial_params(self, key: jax.Array) -> Params:
        return dict(self.lazy_init(key, ONE_BLOCK, ONE_BLOCK)["params"])


def damage(logits: jax.Array) -> jax.Array:
    """Never negative, so that no block can make up for damage elsewhere."""
    return nn.softplus(logits)
