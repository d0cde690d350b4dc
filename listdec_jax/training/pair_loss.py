"""The comparer's loss."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

from listdec_jax import plugins
from listdec_jax.data.labels import same_windows
from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import Params
from listdec_jax.models.comparer import Comparer
from listdec_jax.training.block_loss import frames_of
from listdec_jax.training.losses import Metrics, mean_loss


def _logistic(lead: jax.Array, same: jax.Array) -> jax.Array:
    return jax.nn.softplus(-lead) * ~same


def pair_loss_function(settings: ConfigDict) -> Callable[..., jax.Array]:
    return plugins.resolve(settings.function or "logistic", {"logistic": _logistic}, "loss.function")


def pair_loss(
    model: Comparer,
    function: Callable[..., Any],
    config: ConfigDict,
    params: Params,
    batch: Batch,
    training: bool,
) -> Metrics:
    frames = frames_of(batch, training)
    # Compressed, so that a few gross pairs cannot drown the many slight ones.
    lead = 2 * jnp.arcsinh(model.apply({"params": params}, *frames, training).sum((1, 2)))
    same = same_windows(*frames[:2])
    offered = {"score": -lead / 2, "intact_score": lead / 2, "same": same, "lead": lead}
    return {"loss": mean_loss(function, offered, config.loss), "misranked": (~same & (lead <= 0)).mean()}
