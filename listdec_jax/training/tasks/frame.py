"""The losses of a network that maps the damage in a frame: it learns to rank a pair, and its blocks."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from ml_collections import ConfigDict

from listdec_jax.data.damaged_pairs import anywhere, cut_damaged_pairs, towards_the_onset
from listdec_jax.data.labels import same_windows
from listdec_jax.data.lists import CandidateList
from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import FrameModel, Params, damage
from listdec_jax.ops.colour import Planes
from listdec_jax.ops.patches import block_errors
from listdec_jax.ops.symmetries import augmented
from listdec_jax.training.step import STATISTICS, Metrics
from listdec_jax.training.tasks.user_loss import user_losses

LOSSES = (
    "blocks",
    "evidence",
)  # the names that `loss.function` takes for this file's own; the first is usual
_VISIBLE_MSE = 16.0  # a block with this error against the intact frame is half damaged

_DAMAGE_SHARE = 0.5  # the weight of the loss on damage, beside that on suspicion
_LEAD_SCALE = 4  # the lead of a pair with one grossly damaged block, at which the logistic loss is near 0
_NORM_OFFSET = 0.3  # keeps the noise between two nearly equal maps from being scaled up into a lead
_EPSILON = 1e-6  # keeps the gradient of a square root finite at 0


def cut(
    model: FrameModel, config: ConfigDict, candidate_list: CandidateList, rng: np.random.Generator, count: int
) -> Batch:
    """Cuts N pairs of crops around the damage."""
    place = towards_the_onset if model.trains_at_onset else anywhere
    return cut_damaged_pairs(candidate_list, rng, count, model.window, place)


def loss(
    model: FrameModel,
    config: ConfigDict,
    user_loss: Callable[..., Any] | None,
    params: Params,
    batch: Batch,
    training: bool,
) -> Metrics:
    """Maps the damage in a batch of N pairs, and returns the loss with the other metrics to log.

    The loss has a term for the pair, which teaches which frame has more damage, and one for its blocks, which
    teaches where. Beside the usual arguments, a user's loss may take the (N,) `lead` and `blocks` of those
    terms, and the (N, rows, columns) `logits`, `intact_logits` and `errors`. A map of suspicion, if the
    model has one, always adds the loss `evidence`.
    """
    candidate, intact, previous = frames_of(batch, training)
    keys = jax.vmap(jax.random.key)(batch["seed"]) if training else None
    maps, statistics = model.score_versions(params, [candidate, intact], previous, keys)
    maps, suspicion = jnp.moveaxis(maps, -1, 0) if model.suspects else (maps, None)
    logits, intact_logits = maps
    errors = block_errors(candidate, intact, side=model.window // logits.shape[1])
    same = same_windows(candidate, intact)
    terms = _evidence_terms if config.loss.function == "evidence" else _block_terms
    lead, blocks = terms(maps, errors)

    def weighed(lead: jax.Array, blocks: jax.Array) -> jax.Array:
        return config.loss.alpha * blocks + (1 - config.loss.alpha) * jax.nn.softplus(-lead) * ~same

    if user_loss:
        score, intact_score = (-damage(maps).mean((1, 2)) for maps in (logits, intact_logits))
        of_pairs = {
            "score": score,
            "intact_score": intact_score,
            "same": same,
            "lead": lead,
            "blocks": blocks,
        }
        losses = user_losses(
            user_loss, config.loss, **of_pairs, logits=logits, intact_logits=intact_logits, errors=errors
        )
    else:
        losses = weighed(lead, blocks)
    if suspicion is not None:
        lead, of_blocks = _evidence_terms(suspicion, errors)
        losses = _DAMAGE_SHARE * losses + weighed(lead, of_blocks)
    metrics = {"loss": losses.mean(), "regression": blocks.mean(), "misranked": (~same & (lead <= 0)).mean()}
    return metrics | {STATISTICS: statistics} if training else metrics


def frames_of(batch: Batch, training: bool) -> list[Planes]:
    """Returns the planes of the candidates, of the intact frames, and of the frames before them.

    In training, all three get the same augmentation, so that the network memorises no clip.
    """
    frames = [batch[name] for name in ("candidate", "intact", "previous")]
    return [augmented(planes, batch["seed"]) for planes in frames] if training else frames


def _block_terms(maps: jax.Array, errors: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gives the (N,) lead and loss of blocks, for (2, N, rows, columns) logits that should show errors."""
    logits, intact_logits = maps
    # The intact frame's targets are all 0, for which the cross-entropy equals the damage itself.
    of_candidate = optax.sigmoid_binary_cross_entropy(logits, errors / (errors + _VISIBLE_MSE))
    blocks = (of_candidate + damage(intact_logits)).mean((1, 2))
    return _normalised_lead(damage(logits) - damage(intact_logits)), blocks


def _evidence_terms(maps: jax.Array, errors: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gives the same for logits that need only be higher in the candidate, wherever it differs."""
    excess, differs = damage(maps[0]) - damage(maps[1]), errors > 0
    blocks = (jax.nn.softplus(-excess) * differs).sum((1, 2)) / jnp.maximum(differs.sum((1, 2)), 1)
    # The arcsinh compresses large sums, so that a few gross pairs cannot drown the many slight ones.
    return 2 * jnp.arcsinh(excess.sum((1, 2))), blocks


def _normalised_lead(excess: jax.Array) -> jax.Array:
    """Sums the candidates' (N, rows, columns) excess of damage into (N,) margins.

    Each sum is divided by the norm of its map, so that slight damage teaches as much as gross damage.
    """
    total = _LEAD_SCALE * excess.sum((1, 2))
    norm = jnp.sqrt((excess**2).sum((1, 2)) + _EPSILON)
    return total / (norm + _NORM_OFFSET)
