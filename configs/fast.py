"""A strong scorer in about ten minutes of one core: a small fully convolutional net, and its recipe.

    listdec --config=fast
    listdec benchmark runs/fast --trust --split validation

From the cached corpus it takes 10.5 CPU minutes of a Zen 5: six to build, four to train, and a half to
evaluate on the validation clips. As means of three seeds it gets 74.1% on the benchmark's `survivors`, and
109.7 and 109.0 of the 112 lists of 4 on `paper`, for I and P frames. It uses a GPU if there is one.

Copy this file to mine.py, edit it, and give --config=mine.py. Runs that share a `data.dir` build only once.
docs/experiments.md goes on from there to a paper's table.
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


def differences(plane: jax.Array) -> tuple[list[jax.Array], list[jax.Array]]:
    """Gives the first and second differences of (N, H, W), down and across, in which a seam stands out."""
    wide = jnp.pad(plane, ((0, 0), (1, 1), (1, 1)), "edge")
    up, down, left, right = wide[:, :-2, 1:-1], wide[:, 2:, 1:-1], wide[:, 1:-1, :-2], wide[:, 1:-1, 2:]
    return [plane - up, plane - left], [up + down - 2 * plane, left + right - 2 * plane]


def size_of(x: jax.Array) -> jax.Array:
    """Compresses large values, so that faint seams count too."""
    return jnp.sqrt(jnp.abs(x) + 1) - 1


def features(plane: jax.Array, before: jax.Array, side: int) -> list[jax.Array]:
    """Describes each block of a plane, and of its change since the previous frame."""
    change = jnp.where(before > 0, plane - before, 0)
    steps, bends = differences(plane)
    steps += differences(change)[0]
    maps = [size_of(x) for x in (*steps, *bends, change)] + [size_of(x) * jnp.sign(x) for x in steps]
    return [to_depth(x[..., None], side) for x in maps]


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
        maps = [x for of_plane in map(features, (y, u, v), previous, (4, 2, 2)) for x in of_plane]
        is_lost = [plane[:, ::4, ::4, None] == 0 for plane in (y, previous[0])]
        x = nn.Dense(self.width)(jnp.concatenate([*maps, *is_lost], -1))
        # Each cell of 4x4 learns its place in the codec's blocks of 16x16.
        grid = self.param("grid", nn.initializers.zeros, (4, 4, self.width))
        x = Mix()(nn.relu(x + jnp.tile(grid, (x.shape[1] // 4, x.shape[2] // 4, 1))))
        x = Mix()(nn.relu(nn.Dense(2 * self.width)(to_depth(x, 2))))
        x = nn.relu(nn.Dense(2 * self.width)(nn.RMSNorm(epsilon=1)(x)))
        # Small views seldom lose pixels, so the net is told that those are damage.
        return nn.Dense(1)(x) - 2 + 10 * is_lost[0][:, ::2, ::2]


def get_config() -> ConfigDict:
    config = default_config()
    config.model = Fast
    config.data.sources = "corpus:open"
    config.data.train.update(sets=("mixed_qp27-37",), codec="both", flips="varied", views=56, candidates=4)
    # Faint damage that spreads over a P frame is the hardest kind, and needs larger views.
    larger = {"sets": ("inter_qp37",), "codec": "hevc", "views": 16, "view_size": "256x192"}
    config.data.also = [larger | {"flips": "late", "candidates": 6}]
    config.data.test.update(sets=("inter_qp37",), views=6)
    config.eval.split = "validation"
    config.loss.alpha = 0.2
    config.train.update(steps=7000, batch_size=16, checkpoint_every=7000, validation_batches=64)
    config.train.update(optimiser="muon", learning_rate=4e-3, weight_decay=0.05)
    config.train.update(schedule="cosine", clip_norm=1.0)
    config.train.update(lists_per_batch=16, steps_per_draw=256, shuffle_lists=512)
    return config
