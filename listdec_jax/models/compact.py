"""The compact scorer: a small fully convolutional net that maps damage in a whole frame.

It keeps to the codec's own grid and planes. Features of 4x4 blocks go in; one logit comes out for each
16x16 block.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.models.base import Params
from listdec_jax.models.block_features import space_to_depth, spatial_features, temporal_features
from listdec_jax.ops.colour import Planes

BLOCK = 16
REACH = 32  # no pixel farther than this from a block affects its logit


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
        x = nn.relu(_Conv(middle, 2, training, name="to_stride8")(space_to_depth(_pad(nn.relu(x)), 2)))
        x = x + nn.relu(_Conv(middle, 3, training, name="context8")(_pad(x)))
        x = nn.relu(nn.Dense(coarse, name="to_stride16")(space_to_depth(x, 2)))
        x = x + nn.relu(_Conv(coarse, 3, training, name="context16")(_pad(_norm(x))))
        x = nn.relu(nn.Dense(coarse, name="hidden")(_norm(x)))
        return nn.Dense(1, bias_init=nn.initializers.constant(-2), name="logit")(x)[..., 0]

    @nn.nowrap
    def initial_params(self, key: jax.Array) -> Params:
        planes = tuple(
            jax.ShapeDtypeStruct((1, side, side), jnp.uint8) for side in (BLOCK, BLOCK // 2, BLOCK // 2)
        )
        return dict(self.lazy_init(key, planes, planes)["params"])


class _Conv(nn.Module):
    """A convolution. On a CPU, XLA's own is the faster forwards, and a matrix product backwards."""

    features: int
    size: int
    training: bool

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        shape = (self.size**2 * x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.lecun_normal(), shape)
        bias = self.param("bias", nn.initializers.zeros, shape[1:])

        def by_product(x: jax.Array, kernel: jax.Array) -> jax.Array:
            return _neighbours(x, self.size) @ kernel

        def by_convolution(x: jax.Array, kernel: jax.Array) -> jax.Array:
            kernel, layout = kernel.reshape(self.size, self.size, -1, self.features), ("NHWC", "HWIO", "NHWC")
            return jax.lax.conv_general_dilated(x, kernel, (1, 1), "VALID", dimension_numbers=layout)

        on_a_cpu = by_product if self.training else by_convolution
        return jax.lax.platform_dependent(x, kernel, cpu=on_a_cpu, default=by_convolution) + bias


def damage(logits: jax.Array) -> jax.Array:
    """Never negative, so that no block can make up for damage elsewhere."""
    return nn.softplus(logits)


def _norm(x: jax.Array) -> jax.Array:
    return x * jax.lax.rsqrt((x * x).mean(-1, keepdims=True) + 1)


def _pad(x: jax.Array) -> jax.Array:
    return jnp.pad(x, [(0, 0), (1, 1), (1, 1), (0, 0)])


def _neighbours(x: jax.Array, size: int) -> jax.Array:
    """Neighbourhoods as channels."""
    rows, columns = x.shape[1] - size + 1, x.shape[2] - size + 1
    return jnp.concatenate(
        [x[:, i : i + rows, j : j + columns] for i in range(size) for j in range(size)], -1
    )
