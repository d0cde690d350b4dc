"""What each macroblock's pixels say about concealment."""

import collections
import statistics
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.monitor.cues import CENTRE, REFERENCES, block_mean, cues
from listdec_jax.ops.colour import Planes
from listdec_jax.ops.motion import BLOCK, search_motion, to_blocks
from listdec_jax.video.frame import Frame
from listdec_jax.video.windows import grown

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
        planes = grown(frame, BLOCK).planes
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
