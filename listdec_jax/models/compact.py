"""The compact net: a small fully convolutional net that maps the damage in a whole frame.

It keeps to the codec's own grid and planes. Features of 4x4 blocks go in; one logit comes out for each
16x16 block.
"""

from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.base import FrameModel, Params
from listdec_jax.models.block_features import space_to_depth, spatial_features, temporal_features
from listdec_jax.models.layers import Conv, soft_norm, zero_pad
from listdec_jax.ops.colour import Planes
from listdec_jax.video.grid import BLOCK

REACH = 32  # no pixel farther than this from a block affects its logit
# The Y, U and V planes of the smallest input, which is enough to initialise a net.
ONE_BLOCK = tuple(
    jax.ShapeDtypeStruct((1, side, side), jnp.uint8) for side in (BLOCK, BLOCK // 2, BLOCK // 2)
)


class Compact(FrameModel):
    """Gives a logit of damage for each 16x16 block of a frame.

    Attributes:
      window: The side of a training crop. A frame whose sides are any multiples of 16 can be scored.
      widths: The channels at strides 4, 8 and 16.
    """

    window: int
    widths: tuple[int, int, int]

    multiple: ClassVar[int] = BLOCK
    reach: ClassVar[int] = REACH
    trains_at_onset: ClassVar[bool] = False

    @nn.compact
    def __call__(self, frame: Planes, previous: Planes | None, training: bool = False) -> jax.Array:
        """Returns (N, H / 16, W / 16) logits. No `previous` frame is the same as a lost one, and faster."""
        width4, width8, width16 = self.widths
        x = nn.Dense(features=width4, name="spatial")(spatial_features(frame))
        if previous is not None:
            x += nn.Dense(features=width4, use_bias=False, name="temporal")(
                temporal_features(frame, previous)
            )

        x = space_to_depth(zero_pad(nn.relu(x)), 2)
        x = nn.relu(Conv(features=width8, size=2, training=training, name="to_stride8")(x))
        context = Conv(features=width8, size=3, training=training, name="context8")(zero_pad(x))
        x = x + nn.relu(context)

        x = nn.relu(nn.Dense(features=width16, name="to_stride16")(space_to_depth(x, 2)))
        context = Conv(features=width16, size=3, training=training, name="context16")(zero_pad(soft_norm(x)))
        x = x + nn.relu(context)

        x = nn.relu(nn.Dense(features=width16, name="hidden")(soft_norm(x)))
        # The negative bias makes an untrained net find little damage.
        return nn.Dense(features=1, bias_init=nn.initializers.constant(-2), name="logit")(x)[..., 0]

    @nn.nowrap
    def initial_params(self, key: jax.Array) -> Params:
        return dict(self.lazy_init(key, ONE_BLOCK, ONE_BLOCK)["params"])
