"""The terms that the paper leaves to NORM, and a correction to its likelihood: one small net."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from listdec_jax.monitor.features import Observation
from listdec_jax.ops.motion import BLOCK

_RATIO_LIMIT = 3.0  # exponential tails overstate the evidence


class Terms(NamedTuple):
    ratios: jax.Array  # lambda of Eq. 12, corrected
    initial: jax.Array  # d^I of Eq. 2, if the block was lost
    carried: jax.Array  # the share of its predictor's distortion that a block inherits


class TermNet(nn.Module):
    width: int = 32

    @nn.compact
    def __call__(self, inputs: jax.Array) -> Terms:
        """(..., rows, columns, K) from `net_inputs`. Each layer sees a block, its row, and the frame."""
        x = nn.relu(nn.Dense(self.width)(inputs))
        for _ in range(2):
            row, frame = x.mean(-2, keepdims=True), x.mean((-3, -2), keepdims=True)
            x = x + nn.relu(
                sum(nn.Dense(self.width)(part) for part in (_with_rows(x), _with_rows(row), frame))
            )
        out = nn.Dense(3, kernel_init=nn.initializers.zeros)(x)
        initial = jnp.exp(jnp.minimum(out[..., 1] + 3, 10))
        return Terms(inputs[..., 0] + out[..., 0] - 4, initial, nn.sigmoid(out[..., 2] + 2))


def net_inputs(seen: Observation, ratios: np.ndarray) -> np.ndarray:
    change = np.log1p(np.abs(seen.now.vectors - seen.before.vectors).sum(-1)) / 2
    flags = [np.full(change.shape, flag) for flag in (seen.first, seen.intra, min(seen.peak, 3))]
    planes = [np.clip(ratios, -_RATIO_LIMIT, _RATIO_LIMIT), change, *flags, seen.now.cues, seen.before.cues]
    return np.dstack(planes).astype(np.float32)


def along_motion(distortion: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The distortion of each block's predictor: that of the blocks it overlaps, weighted by area."""
    places = np.indices(distortion.shape) + np.moveaxis(vectors, -1, 0) / (4 * BLOCK)
    return ndimage.map_coordinates(distortion, places, order=1, mode="nearest")


def _with_rows(x: jax.Array) -> jax.Array:
    """Beside each block, the ones above and below it."""
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 3) + [(1, 1), (0, 0), (0, 0)])
    return jnp.concatenate([padded[..., :-2, :, :], x, padded[..., 2:, :, :]], -1)
