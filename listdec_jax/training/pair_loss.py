"""The comparer's loss: it learns to tell which of two frames is the damaged one."""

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


def pair_loss(
    model: Comparer,
    function: Callable[..., Any],
    config: ConfigDict,
    params: Params,
    batch: Batch,
    training: bool,
) -> Metrics:
    """Compares a batch of N pairs, and returns the loss with the other metrics to log.

    `function` is the loss of a pair, from `pair_loss_function`. Beside the usual arguments it may take
    `lead`, the (N,) margin by which the intact frame wins.
    """
    candidate, intact, previous = frames_of(batch, training)
    evidence = model.apply({"params": params}, candidate, intact, previous, training).sum((1, 2))
    # The arcsinh compresses large sums, so that a few gross pairs cannot drown the many slight ones.
    lead = 2 * jnp.arcsinh(evidence)
    same = same_windows(candidate, intact)
    offered = {"score": -lead / 2, "intact_score": lead / 2, "same": same, "lead": lead}
    return {
        "loss": mean_loss(function, offered, config.loss),
        "misranked": (~same & (lead <= 0)).mean(),
    }


def pair_loss_function(settings: ConfigDict) -> Callable[..., jax.Array]:
    """Finds the loss of a pair that the `loss` settings name for the comparer."""
    return plugins.resolve(settings.function or "logistic", {"logistic": _logistic}, "loss.function")


def _logistic(lead: jax.Array, same: jax.Array) -> jax.Array:
    """Returns the (N,) logistic ranking losses, which are 0 for a pair of equal frames."""
    return jax.nn.softplus(-lead) * ~same
