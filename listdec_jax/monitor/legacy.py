"""Keeps the files of release 0.1 working: its presets (format 1) and its calibration cases.

Nothing else in this package knows how they differ from today's. The numbers here are those that the presets
were fitted with, so none may change.
"""

import math
from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.monitor.network import along_motion, with_above_and_below

_LOG_RATIO_OFFSET = -4
_LOG_ERROR_OFFSET = 3
_LOG_ERROR_LIMIT = 10
_SHARE_OFFSET = 2


class FormatOneNetwork(nn.Module):
    """Runs a preset of format 1. Its attributes and methods mean what those of `MonitorNetwork` do."""

    width: int = 32
    depth: int = 2

    feature_count: ClassVar[int | None] = 14  # the others came later
    frame_evidence_needed: ClassVar[float] = -math.inf  # it reports a loss however weak the evidence

    @nn.compact
    def detect(self, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Adds a correction to the paper's log-likelihood ratio, which is the first input."""
        x = nn.relu(nn.Dense(features=self.width)(inputs))
        for _ in range(self.depth):
            row_mean = x.mean(-2, keepdims=True)
            frame_mean = x.mean((-3, -2), keepdims=True)
            contexts = (with_above_and_below(x), with_above_and_below(row_mean), frame_mean)
            x = x + nn.relu(sum(nn.Dense(features=self.width)(context) for context in contexts))
        outputs = nn.Dense(features=3)(x)  # the correction, the initial error and the share that propagates
        return inputs[..., 0] + outputs[..., 0] + _LOG_RATIO_OFFSET, outputs

    def distortion(
        self, outputs: jax.Array, lost: jax.Array, history: jax.Array, vectors: jax.Array
    ) -> jax.Array:
        """Adds the initial error to what propagates from the frame before; older frames play no part."""
        initial = jnp.exp(jnp.minimum(outputs[..., 1] + _LOG_ERROR_OFFSET, _LOG_ERROR_LIMIT))
        share = nn.sigmoid(outputs[..., 2] + _SHARE_OFFSET)
        return lost * initial + share * along_motion(history[..., 0], vectors)


NETWORKS = {1: FormatOneNetwork}  # by the format version of a preset


def with_column_axis(lost: np.ndarray) -> np.ndarray:
    """Makes a case's lost maps broadcast to (frames, rows, columns). Release 0.1 stored (frames, rows)."""
    return np.atleast_3d(lost)
