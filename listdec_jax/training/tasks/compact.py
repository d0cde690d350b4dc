"""The compact net's loss: it learns to rank a pair, and to tell which blocks are damaged."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from ml_collections import ConfigDict

from listdec_jax.data.damaged_pairs import cut_damaged_pairs
from listdec_jax.data.labels import same_windows
from listdec_jax.data.lists import CandidateList
from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import Params
from listdec_jax.models.compact import Compact, damage
from listdec_jax.ops.colour import Planes
from listdec_jax.ops.patches import patch_means
from listdec_jax.ops.symmetries import augmented
from listdec_jax.training.step import Metrics
from listdec_jax.training.tasks.user_loss import user_losses
from listdec_jax.video.grid import BLOCK

LOSSES = ("blocks",)  # the name that `loss.function` takes for this file's own loss
_VISIBLE_MSE = 16.0  # a block with this error against the intact frame is half damaged
_BLOCK_SIDES = (BLOCK, BLOCK // 2, BLOCK // 2)  # in the Y, U and V planes of 4:2:0 video

_LEAD_SCALE = 4  # the lead of a pair with one grossly damaged block, at which the logistic loss is near 0
_NORM_OFFSET = 0.3  # keeps the noise between two nearly equal maps from being scaled up into a lead
_EPSILON = 1e-6  # keeps the gradient of a square root finite at 0


def cut(
    model: Compact, config: ConfigDict, candidate_list: CandidateList, rng: np.random.Generator, count: int
) -> Batch:
    """Cuts N pairs of crops around the damage."""
    return cut_damaged_pairs(candidate_list, rng, count, model.window)


def loss(
    model: Compact,
    config: ConfigDict,
    user_loss: Callable[..., Any] | None,
    params: Params,
    batch: Batch,
    training: bool,
) -> Metrics:
    """Maps the damage in a batch of N pairs, and returns the loss with the other metrics to log.

    Beside the usual arguments, a user's loss may take `lead`, the (N,) margin by which the intact frame
    wins, and `blocks`, the (N,) mean cross-entropy.
    """
    candidate, intact, previous = frames_of(batch, training)
    candidate_logits = model.apply({"params": params}, candidate, previous, training)
    intact_logits = model.apply({"params": params}, intact, previous, training)
    lead = _lead(damage(candidate_logits) - damage(intact_logits))
    same = same_windows(candidate, intact)

    # The intact frame's targets are all 0, for which the cross-entropy equals the damage itself.
    of_candidate = optax.sigmoid_binary_cross_entropy(candidate_logits, _block_targets(candidate, intact))
    cross_entropy = (of_candidate + damage(intact_logits)).mean((1, 2))
    if user_loss:
        score, intact_score = (-damage(logits).mean((1, 2)) for logits in (candidate_logits, intact_logits))
        losses = user_losses(
            user_loss,
            config.loss,
            score=score,
            intact_score=intact_score,
            same=same,
            lead=lead,
            blocks=cross_entropy,
        )
    else:
        # The cross-entropy teaches where damage is, and the logistic loss which frame has more.
        alpha = config.loss.alpha
        losses = alpha * cross_entropy + (1 - alpha) * jax.nn.softplus(-lead) * ~same
    return {
        "loss": losses.mean(),
        "regression": cross_entropy.mean(),
        "misranked": (~same & (lead <= 0)).mean(),
    }


def frames_of(batch: Batch, training: bool) -> list[Planes]:
    """Returns the planes of the candidates, of the intact frames, and of the frames before them.

    In training, all three get the same augmentation, so that the network memorises no clip.
    """
    frames = [batch[name] for name in ("candidate", "intact", "previous")]
    return [augmented(planes, batch["seed"]) for planes in frames] if training else frames


def _lead(excess: jax.Array) -> jax.Array:
    """Sums the candidates' (N, rows, columns) excess of damage into (N,) margins.

    Each sum is divided by the norm of its map, so that slight damage teaches as much as gross damage.
    """
    total = _LEAD_SCALE * excess.sum((1, 2))
    norm = jnp.sqrt((excess**2).sum((1, 2)) + _EPSILON)
    return total / (norm + _NORM_OFFSET)


def _block_targets(candidate: Planes, intact: Planes) -> jax.Array:
    """Rates the damage of each block from 0 to 1, as (N, rows, columns), by its error in all planes."""
    mse = sum(
        patch_means((plane.astype(jnp.float32) - intact_plane) ** 2, side)
        for plane, intact_plane, side in zip(candidate, intact, _BLOCK_SIDES)
    )
    return jnp.asarray(mse / (mse + _VISIBLE_MSE))
