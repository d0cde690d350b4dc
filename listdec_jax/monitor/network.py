"""Defines the small network that corrects the paper's likelihoods and estimates each block's distortion.

Valenzise et al. 2012 take the two terms of the distortion, the initial error and its propagation, from
another method (NORM). Here they are learned.
"""

from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import ndimage

from listdec_jax.monitor.features import Observation
from listdec_jax.ops.motion import QUARTERS_PER_PIXEL
from listdec_jax.video.grid import BLOCK

# Stored presets were fitted with all the constants below, so changing one needs a new format of preset.

_LOG_RATIO_LIMIT = 3.0  # the tails of the paper's exponentials overstate the evidence
_RESIDUAL_PEAK_LIMIT = 3  # well above the peak that marks an intra frame
_NEARBY_BLOCKS = 5  # along a row, for slices that end within one
_LOG_SCALE = 4  # brings log ratios and log distortions near the size of the other activations

# The last layers start at zero, so these offsets are what an unfitted network answers.
_LOG_RATIO_OFFSET = -4  # about 2% of the blocks are lost
_LOG_ERROR_OFFSET = 3  # a lost block has an MSE of about 20
_SHARE_OFFSET = 3  # nearly all distortion propagates, along the motion from the frame before

_LOG_ERROR_LIMIT = 9  # an MSE of about 8,000

_SMALL_INIT = nn.initializers.variance_scaling(0.2, "fan_in", "truncated_normal")


class MonitorNetwork(nn.Module):
    """Judges a frame's blocks in two steps, `detect` and `distortion`. The labels are chosen in between."""

    width: int = 32
    depth: int = 3

    feature_count: ClassVar[int | None] = None  # how many of the features it reads; None is all
    # A frame has a loss only if its lost blocks together have more evidence than this, in nats. A lost slice
    # has many blocks, and a false alarm few.
    frame_evidence_needed: ClassVar[float] = 30.0

    def __call__(self, inputs: jax.Array, history: jax.Array, vectors: jax.Array) -> jax.Array:
        """Runs both steps, so that `init` creates the parameters of both."""
        log_ratios, hidden = self.detect(inputs)
        return self.distortion(hidden, log_ratios > 0, history, vectors)

    @nn.compact
    def detect(self, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Weighs the evidence that each block was lost, from (..., rows, columns, K) `network_inputs`.

        Returns the (..., rows, columns) log-likelihood ratios, which replace lambda in Valenzise et al. 2012,
        Eq. 12, and the (..., rows, columns, width + 1) activations that `distortion` takes.
        """
        x = nn.relu(nn.Dense(features=self.width)(inputs))
        for _ in range(self.depth):
            # Slices run along rows, so a block also learns from its row and from the rows next to it.
            row_mean = x.mean(-2, keepdims=True)
            frame_mean = x.mean((-3, -2), keepdims=True)
            contexts = (with_above_and_below(x), _nearby_mean(x), with_above_and_below(row_mean), frame_mean)
            terms = (nn.Dense(features=self.width, kernel_init=_SMALL_INIT)(context) for context in contexts)
            x = x + nn.relu(sum(terms))
        output = nn.Dense(features=1, kernel_init=nn.initializers.zeros, name="ratio")(x)
        log_ratios = output[..., 0] + _LOG_RATIO_OFFSET
        return log_ratios, jnp.concatenate([x, log_ratios[..., None] / _LOG_SCALE], -1)

    @nn.compact
    def distortion(
        self, hidden: jax.Array, lost: jax.Array, history: jax.Array, vectors: jax.Array
    ) -> jax.Array:
        """Estimates one frame's distortion as initial plus propagated error (Valenzise et al. 2012, Eq. 4).

        Args:
            hidden: The activations that `detect` returned for the frame.
            lost: The (rows, columns) labels, or each block's probability of being lost.
            history: The (rows, columns, frames) distortion of the frames before, the nearest first.
            vectors: The (rows, columns, 2) motion, in quarter pixels.

        Returns:
            Each block's luma MSE, as (rows, columns).
        """
        # Distortion comes from a block's predictor in the frame before, from its place in older frames, and
        # from its neighbours, through intra prediction and deblocking.
        of_predictor = along_motion(history[..., 0], vectors)[..., None]
        of_neighbours = _nearby_mean(with_above_and_below(of_predictor).mean(-1, keepdims=True))
        sources = jnp.concatenate([of_predictor, history[..., 1:], of_neighbours], -1)

        log_sources = jnp.log1p(jax.lax.stop_gradient(sources)) / _LOG_SCALE
        x = nn.relu(nn.Dense(features=self.width, name="joined")(jnp.concatenate([hidden, log_sources], -1)))
        # The first output gives the initial error, and each of the others the share of one source.
        outputs = nn.Dense(features=1 + sources.shape[-1], kernel_init=nn.initializers.zeros, name="terms")(x)

        error_if_lost = jnp.exp(jnp.minimum(outputs[..., 0] + _LOG_ERROR_OFFSET, _LOG_ERROR_LIMIT))
        probability_lost = nn.sigmoid(_LOG_SCALE * hidden[..., -1])
        initial = error_if_lost * probability_lost
        return lost * initial + (_propagated_shares(outputs) * sources).sum(-1)


def network_inputs(
    observation: Observation, log_ratios: np.ndarray, feature_count: int | None = None
) -> np.ndarray:
    """Stacks what the network reads of each block, as (rows, columns, K) float32.

    `log_ratios` are the paper's, from `map_labels.likelihoods`. If `feature_count` is given, only that many
    of the features of this frame and of the frame before are taken.
    """
    current = observation.current
    previous = observation.previous
    clipped_ratios = np.clip(log_ratios, -_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT)
    motion_change = np.log1p(np.abs(current.vectors - previous.vectors).sum(-1)) / 2
    of_frame = (observation.first, observation.intra, min(observation.residual_peak, _RESIDUAL_PEAK_LIMIT))
    frame_planes = [np.full(log_ratios.shape, value) for value in of_frame]
    summary = np.dstack([clipped_ratios, motion_change, *frame_planes]).astype(np.float32)
    features = [frame.for_network[..., :feature_count] for frame in (current, previous)]
    return np.dstack([summary, *features])


def along_motion(distortion: jax.Array, vectors: jax.Array) -> jax.Array:
    """Gives the distortion of each block's predictor: that of the blocks it overlaps, weighted by area.

    `distortion` is (rows, columns), and `vectors` are (rows, columns, 2), in quarter pixels.
    """
    shifts_in_blocks = jnp.moveaxis(vectors, -1, 0) / (QUARTERS_PER_PIXEL * BLOCK)
    places = jnp.indices(distortion.shape) + shifts_in_blocks
    return ndimage.map_coordinates(distortion, list(places), order=1, mode="nearest")


def with_above_and_below(x: jax.Array) -> jax.Array:
    """Joins each block's channels with those above and below it: (..., rows, columns, C) to 3C channels."""
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 3) + [(1, 1), (0, 0), (0, 0)])
    return jnp.concatenate([padded[..., :-2, :, :], x, padded[..., 2:, :, :]], -1)


def _nearby_mean(x: jax.Array) -> jax.Array:
    """Averages (..., columns, C) over the few blocks around each one in its row."""
    reach = _NEARBY_BLOCKS // 2
    columns = x.shape[-2]
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 2) + [(reach, reach), (0, 0)])
    total = sum(padded[..., left : left + columns, :] for left in range(_NEARBY_BLOCKS))
    return total / _NEARBY_BLOCKS  # type: ignore[return-value]


def _propagated_shares(outputs: jax.Array) -> jax.Array:
    """Turns (..., 1 + sources) outputs into the (..., sources) share of each source that propagates.

    The first output's place takes a share that goes nowhere. The others thus add up to less than one, and no
    error grows for ever.
    """
    logits = outputs.at[..., 0].set(0)
    logits = logits.at[..., 1].add(_SHARE_OFFSET)
    is_minor_source = jnp.arange(outputs.shape[-1]) > 1  # every source but the block's predictor
    return nn.softmax(logits - _SHARE_OFFSET * is_minor_source)[..., 1:]
