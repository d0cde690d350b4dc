"""What the learned terms read of each macroblock: logarithms of energies, (rows, columns, K)."""

import jax
import jax.numpy as jnp

from listdec_jax.ops.colour import Planes
from listdec_jax.ops.motion import BLOCK, Motion, to_blocks

REFERENCES = 5  # frames that a block may be predicted from
CENTRE = 1  # the cue that is the residual in the middle of a block
FIRST_CUES = 14  # those that presets of format 1 read


def block_mean(blocks: jax.Array) -> jax.Array:
    return blocks.reshape(-1, *blocks.shape[2:]).mean(0)


def cues(frame: Planes, earlier: list[Planes], motion: Motion, spatial: jax.Array) -> jax.Array:
    """`earlier` are the frames before, the nearest first. `spatial` is Eq. 17."""
    luma, *chroma = (plane.astype(jnp.float32) for plane in frame)
    changes = [now - then for now, then in zip((luma, *chroma), earlier[0])]
    residual, vectors = motion.residual, motion.vectors / 4
    energy, steps = residual**2, to_blocks(jnp.diff(luma, axis=0, prepend=luma[:1]) ** 2)
    sideways = to_blocks(jnp.diff(luma, axis=1, prepend=luma[:, :1]) ** 2)
    padded = jnp.pad(vectors, [(1, 0), (1, 0), (0, 0)], "edge")
    parts = [
        energy,
        energy[4:12, 4:12],  # out of the deblocking filter's reach
        energy[:2],
        energy[-2:],
        to_blocks(changes[0] ** 2),
        spatial[None, None],
        steps[1:],
        steps[:1],  # across the top edge, where a slice begins
        steps[2:4] + steps[-3:-1],
        sideways,
    ]
    moves = [(move**2).sum(-1) for move in (vectors, padded[:-1, 1:] - vectors, padded[1:, :-1] - vectors)]
    further = [
        *map(block_mean, (sideways[:, :1], energy[:, :2] + energy[:, -2:])),
        block_mean(residual) ** 2,
        vectors[..., 0] ** 2,
        *_seams(luma, BLOCK),
        *_seams(changes[0], BLOCK),
        *map(jnp.add, *(_seams(plane, BLOCK // 2) for plane in chroma)),
        block_mean(to_blocks(changes[1] ** 2 + changes[2] ** 2, BLOCK // 2)),
        *(block_mean(to_blocks((luma[::2, ::2] - y[::2, ::2]) ** 2, BLOCK // 2)) for y, *_ in earlier[1:]),
    ]
    first = [*map(_level, [*map(block_mean, parts), *moves]), block_mean(residual == 0)]
    return jnp.stack([*first, *map(_level, further), block_mean(jnp.abs(residual[4:12, 4:12]) < 2)], -1)


def _level(energy: jax.Array) -> jax.Array:
    return jnp.log(energy + 0.05) / 3


def _seams(plane: jax.Array, size: int) -> list[jax.Array]:
    """Differences too wide for deblocking to hide: across a block's top edge, and across its middle."""
    reach = size // 4
    padded = jnp.pad(plane, [(size, 0), (0, 0)], "edge")

    def row(offset: int) -> jax.Array:
        return padded[size + offset :: size][: len(plane) // size]

    def mean(values: jax.Array) -> jax.Array:
        return values.reshape(len(values), -1, size).mean(-1)

    energies = []
    for edge in (0, size // 2):
        near, far = (row(edge + gap - 1) - row(edge - gap) for gap in (reach // 2, reach))
        energies += [mean(near**2), mean(far**2), mean(far) ** 2, mean((far - 2 * near) ** 2)]
    return energies
