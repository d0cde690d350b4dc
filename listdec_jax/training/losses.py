"""The loss of a window network on a batch of pairs. DCTT and NPFA happen here, inside the compiled step."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

from listdec_jax import plugins
from listdec_jax.data.labels import same_windows, to_label, window_labels
from listdec_jax.data.pairs import Batch
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params, WindowModel
from listdec_jax.models.user import STATISTICS
from listdec_jax.ops.rcpl import rcpl

Metrics = dict[str, Any]  # means over the batch; "loss" is what is minimised

_DISTANCES = {"mse": jnp.square, "l1": jnp.abs}


def regression(score: jax.Array, label: jax.Array, settings: ConfigDict) -> jax.Array:
    return _DISTANCES[settings.regression](score - label)


def ranking_constrained(
    score: jax.Array, intact_score: jax.Array, label: jax.Array, same: jax.Array, settings: ConfigDict
) -> jax.Array:
    weights = (settings.alpha, 1 - settings.alpha) if settings.weighting == "alpha" else (1.0, 1.0)
    return rcpl(regression(score, label, settings), score, intact_score, same, weights, settings.margin)


_LOSSES = {"rcpl": ranking_constrained, "regression": regression}


def loss_function(settings: ConfigDict) -> Callable[..., jax.Array]:
    default = "rcpl" if settings.rcpl else "regression"
    return plugins.resolve(settings.function or default, _LOSSES, "loss.function")


def mean_loss(
    function: Callable[..., Any], offered: Mapping[str, jax.Array], settings: ConfigDict
) -> jax.Array:
    losses = plugins.call(function, {**offered, "settings": settings}, settings.options)
    if getattr(losses, "shape", None) not in ((), offered["score"].shape):
        found = getattr(losses, "shape", type(losses).__name__)
        raise InputError(
            f"{plugins.describe(function)} must give one loss for each pair, or their mean, not {found}"
        )
    return losses.mean()


def window_loss(
    model: WindowModel,
    function: Callable[..., Any],
    config: ConfigDict,
    params: Params,
    batch: Batch,
    training: bool,
) -> Metrics:
    candidate, intact, settings = batch["candidate"], batch["intact"], config.label
    if settings.scope == "image":
        label = to_label(batch["image_fidelity"], settings)
    else:
        label = window_labels(candidate, batch[settings.reference], settings)
    # The second test covers rounding: the SSIM of equal windows can come out a hair under 1.
    same = (window_labels(candidate, intact, settings) >= 1) | same_windows(candidate, intact)

    # Both halves of a pair go through the network together, under one dropout mask.
    ranks = "intact_score" in plugins.parameters_of(function)
    halves = (candidate, intact) if ranks else (candidate,)
    pixels = jnp.concatenate([model.from_planes(half) for half in halves])
    keys = jax.vmap(jax.random.key)(jnp.tile(batch["seed"], len(halves))) if training else None
    scores, collected = model.apply({"params": params}, pixels, keys, mutable=[STATISTICS])
    score, intact_score = scores[: len(label)], scores[-len(label) :]

    offered = {"score": score, "label": label, "same": same}
    offered |= {"intact_score": intact_score} if ranks else {}
    return {
        "loss": mean_loss(function, offered, config.loss),
        "regression": regression(score, label, config.loss).mean(),
        "score": scores.mean(),
        "zero_scores": (scores == 0).mean(),
        "damaged": (~same).mean(),
        **({"misranked": (~same & (score >= intact_score)).mean()} if ranks else {}),
        **(collected if training else {}),
    }
