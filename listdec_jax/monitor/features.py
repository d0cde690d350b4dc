"""What each macroblock's pixels say about concealment."""

import collections
import statistics
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.ops.motion import BLOCK, search_motion, to_blocks
from listdec_jax.video.frame import Frame
from listdec_jax.video.windows import grown

TMD_LIMIT = 4e5 / (16 * 396)  # per macroblock; the paper's limit sums over the 4x4 blocks of a CIF frame
_INTRA_PEAK = 0.95
_CENTRE = 1  # the cue that is the residual in the middle of a block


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
    """Takes a video's frames in display order, and remembers one."""

    def __init__(self) -> None:
        self._last: tuple[np.ndarray, Measures] | None = None
        self._recent: collections.deque[float] = collections.deque(maxlen=5)

    def observe(self, frame: Frame) -> Observation:
        luma = grown(frame, BLOCK).y
        last = self._last if self._last and self._last[0].shape == luma.shape else None
        now = jax.device_get(_measure(luma, last[0] if last else luma))
        before = last[1] if last else now
        self._last = luma, now
        total_motion_difference = np.abs(now.vectors - before.vectors).sum(-1).mean()
        return Observation(
            now, before, not last, self._peak(now) if last else 0.0, total_motion_difference < TMD_LIMIT
        )

    def _peak(self, now: Measures) -> float:
        """Taking logarithms first keeps a few badly predicted blocks from passing for an intra frame."""
        level = 3 * float(now.cues[..., _CENTRE].mean())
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
    return _mean((to_blocks(luma) - prediction) ** 2)


def _mean(blocks: jax.Array) -> jax.Array:
    return blocks.reshape(-1, *blocks.shape[2:]).mean(0)


@jax.jit
def _measure(luma: jax.Array, reference: jax.Array) -> Measures:
    vectors, residual = search_motion(luma, reference)
    plane, energy = luma.astype(jnp.float32), residual**2
    rows, columns = vectors.shape[:2]
    padded = jnp.pad(vectors / 4, [(1, 1), (1, 1), (0, 0)], "edge")
    neighbours = jnp.stack(
        [padded[i : i + rows, j : j + columns] for i in range(3) for j in range(3) if (i, j) != (1, 1)]
    )
    steps = to_blocks(jnp.diff(plane, axis=0, prepend=plane[:1]) ** 2)
    temporal, spatial = _mean(energy), spatial_residual(plane)
    energies = [
        temporal,
        _mean(energy[4:12, 4:12]),  # out of the deblocking filter's reach
        _mean(energy[:2]),
        _mean(energy[-2:]),
        _mean(to_blocks((plane - reference) ** 2)),
        spatial,
        _mean(steps[1:]),
        _mean(steps[:1]),  # across the top edge, where a slice begins
        _mean(steps[2:4]) + _mean(steps[-3:-1]),
        _mean(to_blocks(jnp.diff(plane, axis=1, prepend=plane[:, :1]) ** 2)),
        ((vectors / 4) ** 2).sum(-1),
        ((neighbours[1] - vectors / 4) ** 2).sum(-1),
        ((neighbours[3] - vectors / 4) ** 2).sum(-1),
    ]
    cues = jnp.stack([*(jnp.log(e + 0.05) / 3 for e in energies), _mean(residual == 0)], -1)
    return Measures(temporal, neighbours.var(0).sum(-1), spatial, vectors, cues)  # type: ignore[arg-type]
