"""The compact net's loss."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from ml_collections import ConfigDict

from listdec_jax import plugins
from listdec_jax.data.labels import same_windows
from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import Params
from listdec_jax.models.compact import Compact, damage
from listdec_jax.ops.colour import Planes
from listdec_jax.ops.patches import patch_means
from listdec_jax.ops.symmetries import augmented
from listdec_jax.training.losses import Metrics, mean_loss
from listdec_jax.video.grid import BLOCK

_VISIBLE_MSE = 16.0  # a block with this error against the intact frame is half damaged


def _ranking_and_blocks(
    lead: jax.Array, blocks: jax.Array, same: jax.Array, settings: ConfigDict
) -> jax.Array:
    """A logistic loss ranks the pair by summed damage; cross-entropy teaches where the damage is."""
    return settings.alpha * blocks + (1 - settings.alpha) * jax.nn.softplus(-lead) * ~same


def block_loss_function(settings: ConfigDict) -> Callable[..., jax.Array]:
    return plugins.resolve(settings.function or "blocks", {"blocks": _ranking_and_blocks}, "loss.function")


def frames_of(batch: Batch, training: bool) -> list[Planes]:
    """The candidate, the intact frame and the one before. Training varies them, so no clip is memorised."""
    frames = [batch[name] for name in ("candidate", "intact", "previous")]
    return [augmented(planes, batch["seed"]) for planes in frames] if training else frames


def damage_loss(
    model: Compact,
    function: Callable[..., Any],
    config: ConfigDict,
    params: Params,
    batch: Batch,
    training: bool,
) -> Metrics:
    candidate, intact, previous = frames_of(batch, training)
    wrong, right = (model.apply({"params": params}, p, previous, training) for p in (candidate, intact))
    lead, same = _lead(damage(wrong) - damage(right)), same_windows(candidate, intact)

    errors = ((a.astype(jnp.float32) - b) ** 2 for a, b in zip(candidate, intact))
    mse = sum(patch_means(error, size) for error, size in zip(errors, (BLOCK, BLOCK // 2, BLOCK // 2)))
    of_wrong = optax.sigmoid_binary_cross_entropy(wrong, mse / (mse + _VISIBLE_MSE))
    blocks = (of_wrong + damage(right)).mean((1, 2))
    score, intact_score = (-damage(logits).mean((1, 2)) for logits in (wrong, right))
    offered = {"score": score, "intact_score": intact_score, "same": same, "lead": lead, "blocks": blocks}
    return {
        "loss": mean_loss(function, offered, config.loss),
        "regression": blocks.mean(),
        "misranked": (~same & (lead <= 0)).mean(),
    }


def _lead(excess: jax.Array) -> jax.Array:
    """The summed excess of damage, relative to its own size: slight damage then teaches as much as gross."""
    return 4 * excess.sum((1, 2)) / (jnp.sqrt((excess**2).sum((1, 2)) + 1e-6) + 0.3)
