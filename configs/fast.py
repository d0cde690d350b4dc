"""A strong scorer in ten minutes of one core: a small fully convolutional net, and its recipe.

    listdec --config=fast
    listdec benchmark runs/fast --trust --split validation

FIGURES

Copy this file and edit it. docs/experiments.md goes on from there to a paper's table.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

from listdec_jax import default_config


def to_depth(x: jax.Array, side: int) -> jax.Array:
    """Turns each block of (N, H, W, C) into channels. With Dense, that is a convolution that suits a CPU."""
    count, height, width, _ = x.shape
    blocks = x.reshape(count, height // side, side, width // side, side, -1).swapaxes(2, 3)
    return blocks.reshape(count, height // side, width // side, -1)


def to_space(x: jax.Array, side: int) -> jax.Array:
    """Undoes `to_depth`."""
    count, height, width, _ = x.shape
    blocks = x.reshape(count, height, width, side, side, -1).swapaxes(2, 3)
    return blocks.reshape(count, height * side, width * side, -1)


def bends(plane: jax.Array) -> list[jax.Array]:
    """Gives the second differences of (N, H, W), down and across, in which a seam stands out."""
    wide = jnp.pad(plane, ((0, 0), (1, 1), (1, 1)), "edge")
    return [
        wide[:, :-2, 1:-1] + wide[:, 2:, 1:-1] - 2 * plane,
        wide[:, 1:-1, :-2] + wide[:, 1:-1, 2:] - 2 * plane,
    ]


def features(plane: jax.Array, before: jax.Array, side: int) -> jax.Array:
    """Describes each block of a plane and of its change. The square root lets faint seams count."""
    change = jnp.where(before > 0, plane - before, 0)
    maps = jnp.stack([*bends(plane), *bends(change), change], -1)
    return to_depth(jnp.sqrt(jnp.abs(maps) + 1) - 1, side)


class Mix(nn.Module):
    """Lets the four cells around each corner inform each other, across the codec's block edges."""

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        width = x.shape[-1]
        corners = to_depth(jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0))), 2)
        hidden = nn.relu(nn.Dense(2 * width)(nn.RMSNorm(epsilon=1)(corners)))
        return x + to_space(nn.Dense(4 * width)(hidden), 2)[:, 1:-1, 1:-1]


class Fast(nn.Module):
    """Gives a logit of damage for each 8x8 block."""

    width: int = 32

    @nn.compact
    def __call__(self, y: jax.Array, u: jax.Array, v: jax.Array, previous: tuple) -> jax.Array:
        planes = map(features, (y, u, v), previous, (4, 2, 2))
        is_lost = [plane[:, ::4, ::4, None] == 0 for plane in (y, previous[0])]
        x = nn.relu(nn.Dense(self.width)(jnp.concatenate([*planes, *is_lost], -1)))
        x = nn.relu(nn.Dense(2 * self.width)(to_depth(Mix()(x), 2)))
        x = nn.relu(nn.Dense(2 * self.width)(nn.RMSNorm(epsilon=1)(Mix()(x))))
        return nn.Dense(1, bias_init=nn.initializers.constant(-2))(x)


def get_config() -> ConfigDict:
    config = default_config()
    config.model = Fast
    config.data.sources = "corpus:open"
    config.data.train.update(sets=("mixed_qp27-37",), codec="both", flips="varied", views=56, candidates=4)
    config.data.test.update(sets=("inter_qp37",), lists_per_clip=1, crop="448x320")
    config.loss.update(function="evidence", alpha=0.3)
    config.train.update(steps=2000, optimiser="muon", learning_rate=3e-3, schedule="cosine")
    config.train.update(weight_decay=0.05, clip_norm=1.0)
    config.train.update(lists_per_batch=32, steps_per_draw=16, shuffle_lists=256)
    config.train.update(checkpoint_every=2000, validation_batches=32)
    return config
