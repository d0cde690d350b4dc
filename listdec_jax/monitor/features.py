"""Measures the traces that error concealment leaves in each block of a decoded frame.

Temporal concealment copies a block from the frame before, and spatial concealment interpolates it from its
neighbours. Either leaves a block that is too easy to predict, and seams along its edges. The features of
Valenzise et al. 2012 measure the first; the network's features measure both.
"""

import collections
import statistics
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from einops import rearrange, reduce

from listdec_jax.ops.colour import Planes
from listdec_jax.ops.motion import QUARTERS_PER_PIXEL, Motion, search_motion, to_blocks
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK
from listdec_jax.video.windows import padded

REFERENCE_FRAMES = 5  # earlier frames that a block may be predicted from, as in the paper's Table I

# The paper limits the total motion difference over the 4x4 blocks of a CIF frame, which has 396 macroblocks
# of 16 such blocks. This is the same limit for the mean.
_MOTION_DIFFERENCE_LIMIT = 4e5 / (16 * 396)

# An intra frame codes its pixels anew, so its log residual stands out from that of the last few frames.
_INTRA_PEAK = 0.95
_PEAK_BASELINE_FRAMES = 5

_ENERGY_FLOOR = 0.05  # keeps the logarithm of an exact match finite
_LOG_SCALE = 3  # brings the log energies to within a few units of zero, for the network
_CENTRE = slice(4, 12)  # the rows and columns of a block that the deblocking filter does not reach
_CENTRE_RESIDUAL = 1  # the index of their residual among the network's features


class Features(NamedTuple):
    """Holds the features of one frame's blocks. The equations are those of Valenzise et al. 2012."""

    temporal: np.ndarray  # (rows, columns): the energy of the motion-compensated residual, Eq. 14
    motion_variance: np.ndarray  # (rows, columns): of the neighbours' vectors; the next frame's x^B in Eq. 16
    spatial: np.ndarray  # (rows, columns): the energy of the spatial residual, Eq. 17; the next one's Eq. 18
    vectors: np.ndarray  # (rows, columns, 2): the motion, in quarter pixels
    for_network: np.ndarray  # (rows, columns, K): see `_network_features`


class Observation(NamedTuple):
    """Holds all that the estimator needs to know about one frame."""

    current: Features
    previous: Features  # a first frame stands in for its own predecessor
    first: bool  # no frame of this size comes directly before it
    residual_peak: float  # how far its mean log residual lies above that of the last few frames
    steady_motion: bool  # the total motion difference (the paper's Eq. 21) is under its limit

    @property
    def intra(self) -> bool:
        """Tells whether this looks like an intra frame, whose losses a decoder conceals spatially."""
        return self.first or self.residual_peak > _INTRA_PEAK


class Observer:
    """Measures a video's frames in display order, and remembers the few that the next one needs."""

    def __init__(self) -> None:
        self._references: list[Planes] = []  # the nearest first
        self._previous: Features | None = None
        self._recent_residuals: collections.deque[float] = collections.deque(maxlen=_PEAK_BASELINE_FRAMES)

    def observe(self, frame: Frame) -> Observation:
        """Measures the next frame. A frame of another size counts as the first of a new video."""
        planes = padded(frame, BLOCK).planes
        first = not self._references or self._references[0][0].shape != planes[0].shape
        references = [planes] * REFERENCE_FRAMES if first else self._references
        current = jax.device_get(_measure(planes, references))
        previous = current if first or self._previous is None else self._previous
        self._references = [planes, *references[:-1]]
        self._previous = current

        motion_difference = np.abs(current.vectors - previous.vectors).sum(-1).mean()
        return Observation(
            current=current,
            previous=previous,
            first=first,
            residual_peak=0.0 if first else self._residual_peak(current),
            steady_motion=motion_difference < _MOTION_DIFFERENCE_LIMIT,
        )

    def _residual_peak(self, features: Features) -> float:
        """Gives the rise of a frame's mean log residual over the recent median, and records that mean."""
        # A mean of logarithms keeps a few badly predicted blocks from passing for an intra frame.
        log_residual = _LOG_SCALE * float(features.for_network[..., _CENTRE_RESIDUAL].mean())
        peak = log_residual - statistics.median(self._recent_residuals) if self._recent_residuals else 0.0
        self._recent_residuals.append(log_residual)
        return peak


@jax.jit
def _measure(frame: Planes, references: list[Planes]) -> Features:
    """Computes a frame's features. `references` are the frames before it, the nearest first."""
    luma = frame[0]
    motion = search_motion(luma, references[0][0])
    spatial = spatial_residual(luma.astype(jnp.float32))
    variance = _motion_variance(motion.vectors / QUARTERS_PER_PIXEL)
    for_network = _network_features(frame, references, motion, spatial)
    temporal = _block_mean(motion.residual**2)
    return Features(temporal, variance, spatial, motion.vectors, for_network)  # type: ignore[arg-type]


# The paper's features


def spatial_residual(luma: jax.Array) -> jax.Array:
    """Gives each block's mean squared error against spatial concealment (Valenzise et al. 2012, Eq. 17).

    That concealment interpolates between the border pixels of the four neighbours, weighted by nearness.
    `luma` is (H, W), and the result (rows, columns).
    """
    bordered = jnp.pad(luma, 1, "edge")
    above = to_blocks(bordered[:-2, 1:-1])[:1]
    below = to_blocks(bordered[2:, 1:-1])[-1:]
    left = to_blocks(bordered[1:-1, :-2])[:, :1]
    right = to_blocks(bordered[1:-1, 2:])[:, -1:]

    ramp = jnp.arange(1.0, BLOCK + 1) / (BLOCK + 1)
    down = rearrange(ramp, "y -> y 1 1 1")
    across = rearrange(ramp, "x -> 1 x 1 1")
    prediction = (above * (1 - down) + below * down + left * (1 - across) + right * across) / 2
    return _block_mean((to_blocks(luma) - prediction) ** 2)


def _motion_variance(vectors: jax.Array) -> jax.Array:
    """Gives the variance among the vectors of each block's eight neighbours, as (rows, columns)."""
    rows, columns, _ = vectors.shape
    bordered = jnp.pad(vectors, [(1, 1), (1, 1), (0, 0)], "edge")
    offsets = [(top, left) for top in range(3) for left in range(3) if (top, left) != (1, 1)]
    neighbours = jnp.stack([bordered[top : top + rows, left : left + columns] for top, left in offsets])
    return neighbours.var(0).sum(-1)


# The network's features


def _network_features(
    frame: Planes, references: list[Planes], motion: Motion, spatial: jax.Array
) -> jax.Array:
    """Computes (rows, columns, K) features, most of them log energies. Stored presets fix their order."""
    luma, u, v = planes = [plane.astype(jnp.float32) for plane in frame]
    luma_change, u_change, v_change = (now - before for now, before in zip(planes, references[0]))

    # These are (16, 16, rows, columns), so the first two indices choose pixels within every block.
    residual = motion.residual
    residual_energy = residual**2
    vertical_energy = to_blocks(jnp.diff(luma, axis=0, prepend=luma[:1]) ** 2)
    horizontal_energy = to_blocks(jnp.diff(luma, axis=1, prepend=luma[:, :1]) ** 2)

    vectors = motion.vectors / QUARTERS_PER_PIXEL
    bordered = jnp.pad(vectors, [(1, 0), (1, 0), (0, 0)], "edge")
    vectors_above = bordered[:-1, 1:]
    vectors_to_the_left = bordered[1:, :-1]

    half_block = BLOCK // 2
    chroma_seams = map(jnp.add, _seam_energies(u, half_block), _seam_energies(v, half_block))
    # Every second pixel is enough to show a block that was copied from an older frame.
    older_changes = (luma[::2, ::2] - older_luma[::2, ::2] for older_luma, _, _ in references[1:])

    features = [
        # The motion-compensated residual: in the whole block, its centre, its top rows and its bottom rows.
        _log_mean(residual_energy),
        _log_mean(residual_energy[_CENTRE, _CENTRE]),
        _log_mean(residual_energy[:2]),
        _log_mean(residual_energy[-2:]),
        # The residuals of a copy without motion, and of spatial concealment.
        _log_mean(to_blocks(luma_change**2)),
        _log_energy(spatial),
        # First differences between rows: within the block, across its top edge (where a slice begins), and
        # just inside its top and bottom edges. Then those between columns.
        _log_mean(vertical_energy[1:]),
        _log_mean(vertical_energy[:1]),
        _log_mean(vertical_energy[2:4] + vertical_energy[-3:-1]),
        _log_mean(horizontal_energy),
        # The motion, and how it differs from that of two neighbours.
        _log_energy((vectors**2).sum(-1)),
        _log_energy(((vectors_above - vectors) ** 2).sum(-1)),
        _log_energy(((vectors_to_the_left - vectors) ** 2).sum(-1)),
        # The share of pixels that are exact copies.
        _block_mean(residual == 0),
        # The first difference across the left edge, and the residual along the left and right edges.
        _log_mean(horizontal_energy[:, :1]),
        _log_mean(residual_energy[:, :2] + residual_energy[:, -2:]),
        # A shift in brightness, and the vertical motion.
        _log_energy(_block_mean(residual) ** 2),
        _log_energy(vectors[..., 0] ** 2),
        # Seams in the luma, in its change since the frame before, and in the chroma.
        *map(_log_energy, _seam_energies(luma, BLOCK)),
        *map(_log_energy, _seam_energies(luma_change, BLOCK)),
        *map(_log_energy, chroma_seams),
        # The chroma's change since the frame before, and the luma's since each older frame.
        _log_mean(to_blocks(u_change**2 + v_change**2, half_block)),
        *(_log_mean(to_blocks(change**2, half_block)) for change in older_changes),
        # The share of the centre's pixels that are within one level of a copy.
        _block_mean(jnp.abs(residual[_CENTRE, _CENTRE]) < 2),
    ]
    return jnp.stack(features, -1)


def _seam_energies(plane: jax.Array, size: int) -> list[jax.Array]:
    """Measures first differences too wide for deblocking to hide, as eight (rows, columns) energies.

    Four are taken across each block's top edge, where a slice begins, and four across its middle, for
    comparison. `size` is the side of a block in this plane.
    """
    rows = len(plane) // size
    bordered = jnp.pad(plane, [(size, 0), (0, 0)], "edge")

    def line(offset: int) -> jax.Array:
        """Takes the line of pixels that lies `offset` below the top of each row of blocks, as (rows, W)."""
        return bordered[size + offset :: size][:rows]

    def difference_across(edge: int, distance: int) -> jax.Array:
        return line(edge + distance - 1) - line(edge - distance)

    def mean(lines: jax.Array) -> jax.Array:
        return reduce(lines, "rows (columns x) -> rows columns", "mean", x=size)

    energies = []
    for edge in (0, size // 2):
        near = difference_across(edge, size // 8)
        far = difference_across(edge, size // 4)
        step = far - 2 * near  # mostly cancels a smooth gradient, and leaves a step
        energies += [mean(near**2), mean(far**2), mean(far) ** 2, mean(step**2)]
    return energies


def _block_mean(blocks: jax.Array) -> jax.Array:
    return rearrange(blocks, "y x rows columns -> (y x) rows columns").mean(0)


def _log_energy(energy: jax.Array) -> jax.Array:
    return jnp.log(energy + _ENERGY_FLOOR) / _LOG_SCALE


def _log_mean(energies: jax.Array) -> jax.Array:
    """Gives each block's log energy, from the energies of some of its pixels."""
    return _log_energy(_block_mean(energies))
