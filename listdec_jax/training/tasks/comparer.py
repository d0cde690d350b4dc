"""The comparer's loss: it learns to tell which of two frames is the damaged one."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.data.damaged_pairs import cut_damaged_pairs, towards_the_onset
from listdec_jax.data.labels import same_windows
from listdec_jax.data.lists import CandidateList
from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import Params
from listdec_jax.models.comparer import Comparer
from listdec_jax.training.step import Metrics
from listdec_jax.training.tasks.frame import frames_of
from listdec_jax.training.tasks.user_loss import user_losses

LOSSES = ("logistic",)  # the name that `loss.function` takes for this file's own loss


def cut(
    model: Comparer, config: ConfigDict, candidate_list: CandidateList, rng: np.random.Generator, count: int
) -> Batch:
    """Cuts N pairs of crops where the damage begins."""
    return cut_damaged_pairs(candidate_list, rng, count, model.window, towards_the_onset)


def loss(
    model: Comparer,
    config: ConfigDict,
    user_loss: Callable[..., Any] | None,
    params: Params,
    batch: Batch,
    training: bool,
) -> Metrics:
    """Compares a batch of N pairs, and returns the loss with the other metrics to log.

    Beside the usual arguments, a user's loss may take `lead`, the (N,) margin by which the intact frame wins.
    """
    candidate, intact, previous = frames_of(batch, training)
    evidence = model.apply({"params": params}, candidate, intact, previous, training).sum((1, 2))
    # The arcsinh compresses large sums, so that a few gross pairs cannot drown the many slight ones.
    lead = 2 * jnp.arcsinh(evidence)
    same = same_windows(candidate, intact)
    if user_loss:
        losses = user_losses(
            user_loss, config.loss, score=-lead / 2, intact_score=lead / 2, same=same, lead=lead
        )
    else:
        losses = jax.nn.softplus(-lead) * ~same
    return {"loss": losses.mean(), "misranked": (~same & (lead <= 0)).mean()}
