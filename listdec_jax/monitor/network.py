"""The terms that the paper leaves to NORM, and a correction to its likelihood: one small net."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import ndimage

from listdec_jax.monitor.features import Observation
from listdec_jax.video.grid import BLOCK

_RATIO_LIMIT = 3.0  # exponential tails overstate the evidence
_NEARBY = 5  # blocks of a row, for slices that end within one


class TermNet(nn.Module):
    width: int = 32
    depth: int = 3

    def __call__(self, inputs: jax.Array, history: jax.Array, vectors: jax.Array) -> jax.Array:
        ratios, features = self.look(inputs)
        return self.distortion(features, ratios > 0, history, vectors)

    @nn.compact
    def look(self, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        """lambda of Eq. 12, corrected, and features, from `net_inputs`: (..., rows, columns, K)."""
        x = nn.relu(nn.Dense(self.width)(inputs))
        for _ in range(self.depth):
            row, frame = x.mean(-2, keepdims=True), x.mean((-3, -2), keepdims=True)
            parts = with_rows(x), _nearby(x), with_rows(row), frame
            x = x + nn.relu(sum(nn.Dense(self.width, kernel_init=_SMALL)(part) for part in parts))
        ratios = nn.Dense(1, kernel_init=nn.initializers.zeros, name="ratio")(x)[..., 0] - 4
        return ratios, jnp.concatenate([x, ratios[..., None] / 4], -1)

    @nn.compact
    def distortion(
        self, features: jax.Array, lost: jax.Array, history: jax.Array, vectors: jax.Array
    ) -> jax.Array:
        """Eq. 2 to 4 for one frame. `history` is (rows, columns, K): earlier frames, the nearest first."""
        moved = along_motion(history[..., 0], vectors)[..., None]
        spread = _nearby(with_rows(moved).mean(-1, keepdims=True))  # by intra prediction and deblocking
        sources = jnp.concatenate([moved, history[..., 1:], spread], -1)
        levels = jnp.log1p(jax.lax.stop_gradient(sources)) / 4
        x = nn.relu(nn.Dense(self.width, name="joined")(jnp.concatenate([features, levels], -1)))
        out = nn.Dense(sources.shape[-1] + 1, kernel_init=nn.initializers.zeros, name="terms")(x)
        initial = jnp.exp(jnp.minimum(out[..., 0] + 3, 9)) * nn.sigmoid(4 * features[..., -1])
        # The shares add up to less than one, so that no error grows for ever.
        shares = nn.softmax(out.at[..., 0].set(0).at[..., 1].add(3) - 3 * (jnp.arange(out.shape[-1]) > 1))
        return lost * initial + (shares[..., 1:] * sources).sum(-1)


_SMALL = nn.initializers.variance_scaling(0.2, "fan_in", "truncated_normal")


def net_inputs(seen: Observation, ratios: np.ndarray, cues: int | None = None) -> np.ndarray:
    change = np.log1p(np.abs(seen.now.vectors - seen.before.vectors).sum(-1)) / 2
    flags = [np.full(change.shape, flag) for flag in (seen.first, seen.intra, min(seen.peak, 3))]
    own = np.dstack([np.clip(ratios, -_RATIO_LIMIT, _RATIO_LIMIT), change, *flags]).astype(np.float32)
    return np.dstack([own, seen.now.cues[..., :cues], seen.before.cues[..., :cues]])


def along_motion(distortion: jax.Array, vectors: jax.Array) -> jax.Array:
    """The distortion of each block's predictor: that of the blocks it overlaps, weighted by area."""
    places = jnp.indices(distortion.shape) + jnp.moveaxis(vectors, -1, 0) / (4 * BLOCK)
    return ndimage.map_coordinates(distortion, list(places), order=1, mode="nearest")


def with_rows(x: jax.Array) -> jax.Array:
    """Beside each block, the ones above and below it."""
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 3) + [(1, 1), (0, 0), (0, 0)])
    return jnp.concatenate([padded[..., :-2, :, :], x, padded[..., 2:, :, :]], -1)


def _nearby(x: jax.Array) -> jax.Array:
    """The mean over a few blocks along the row."""
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 2) + [(_NEARBY // 2,) * 2, (0, 0)])
    return sum(padded[..., i : i + x.shape[-2], :] for i in range(_NEARBY)) / _NEARBY  # type: ignore[return-value]
