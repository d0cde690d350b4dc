"""What each macroblock's pixels say about concealment.

What the learned terms read of each macroblock: logarithms of energies, (rows, columns, K).
"""

import collections
import statistics
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.ops.colour import Planes
from listdec_jax.ops.motion import Motion, search_motion, to_blocks
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK
from listdec_jax.video.windows import padded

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


TMD_LIMIT = 4e5 / (16 * 396)  # per macroblock; the paper's limit sums over the 4x4 blocks of a CIF frame
_INTRA_PEAK = 0.95


class Measures(NamedTuple):
    """Of one frame, each (rows, columns)."""

    temporal: np.ndarray  # Eq. 14
    motion_variance: np.ndarray  # the next frame's x^B in Eq. 16
    spatial: np.ndarray  # Eq. 17, and the next frame's Eq. 18
    vectors: np.ndarray  # (rows, columns, 2)
    cues: np.ndarray  # (rows, columns, K): ours, for the learned terms


class Observation(NamedTuple):
    now: Measures
    before: Measures
    first: bool  # there is no frame before it
    peak: float  # of the mean log residual, over that of the frames before
    steady_motion: bool  # Eq. 21 is under its limit

    @property
    def intra(self) -> bool:
        return self.first or self.peak > _INTRA_PEAK


class Observer:
    """Takes a video's frames in display order, and remembers a few."""

    def __init__(self) -> None:
        self._earlier: list[Planes] = []
        self._last: Measures | None = None
        self._recent: collections.deque[float] = collections.deque(maxlen=5)

    def observe(self, frame: Frame) -> Observation:
        planes = padded(frame, BLOCK).planes
        last = self._last if self._earlier and self._earlier[0][0].shape == planes[0].shape else None
        earlier = self._earlier if last else [planes] * REFERENCES
        now = jax.device_get(_measure(planes, earlier))
        before = last or now
        self._earlier, self._last = [planes, *earlier[:-1]], now
        total_motion_difference = np.abs(now.vectors - before.vectors).sum(-1).mean()
        return Observation(
            now, before, not last, self._peak(now) if last else 0.0, total_motion_difference < TMD_LIMIT
        )

    def _peak(self, now: Measures) -> float:
        """Taking logarithms first keeps a few badly predicted blocks from passing for an intra frame."""
        level = 3 * float(now.cues[..., CENTRE].mean())
        peak = level - statistics.median(self._recent) if self._recent else 0.0
        self._recent.append(level)
        return peak


def spatial_residual(luma: jax.Array) -> jax.Array:
    """Eq. 17: against interpolation from the four neighbours' border pixels, weighted by nearness."""
    padded, ramp = jnp.pad(luma, 1, "edge"), jnp.arange(1.0, BLOCK + 1)[:, None, None, None] / (BLOCK + 1)
    above, below = to_blocks(padded[:-2, 1:-1])[:1], to_blocks(padded[2:, 1:-1])[-1:]
    left, right = to_blocks(padded[1:-1, :-2])[:, :1], to_blocks(padded[1:-1, 2:])[:, -1:]
    across = ramp.swapaxes(0, 1)
    prediction = (above * (1 - ramp) + below * ramp + left * (1 - across) + right * across) / 2
    return block_mean((to_blocks(luma) - prediction) ** 2)


@jax.jit
def _measure(frame: Planes, earlier: list[Planes]) -> Measures:
    motion, spatial = search_motion(frame[0], earlier[0][0]), spatial_residual(frame[0].astype(jnp.float32))
    rows, columns = spatial.shape
    padded = jnp.pad(motion.vectors / 4, [(1, 1), (1, 1), (0, 0)], "edge")
    shifts = [(i, j) for i in range(3) for j in range(3) if (i, j) != (1, 1)]
    variance = jnp.stack([padded[i : i + rows, j : j + columns] for i, j in shifts]).var(0).sum(-1)
    learned = cues(frame, earlier, motion, spatial)
    return Measures(block_mean(motion.residual**2), variance, spatial, motion.vectors, learned)  # type: ignore[arg-type]
