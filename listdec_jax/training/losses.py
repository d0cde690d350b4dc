"""The losses of a window network, and the way that every model's loss function is called."""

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
from listdec_jax.ops.symmetries import transposed

Metrics = dict[str, Any]  # means over the batch; "loss" is what is minimised

_DISTANCES = {"mse": jnp.square, "l1": jnp.abs}


def window_loss(
    model: WindowModel,
    function: Callable[..., Any],
    config: ConfigDict,
    params: Params,
    batch: Batch,
    training: bool,
) -> Metrics:
    """Scores a batch of N pairs of windows, and returns the loss with the other metrics to log.

    The batch holds 8-bit planes. Colour, DCTT and the labels are computed here, inside the compiled step.
    `function` is the loss of a pair, from `loss_function`.
    """
    if training and config.train.transpose:
        windows = {name: batch[name] for name in ("candidate", "intact", "original")}
        batch = batch | jax.tree.map(lambda plane: transposed(plane, batch["seed"]), windows)
    candidate = batch["candidate"]
    intact = batch["intact"]
    label = _labels(batch, config.label)
    # The second test covers rounding: the SSIM of equal windows can come out a hair under 1.
    same = (window_labels(candidate, intact, config.label) >= 1) | same_windows(candidate, intact)

    # Both halves of a pair go through the network together, under one dropout mask.
    needs_intact_score = "intact_score" in plugins.parameters_of(function)
    halves = (candidate, intact) if needs_intact_score else (candidate,)
    pixels = jnp.concatenate([model.from_planes(half) for half in halves])
    keys = jax.vmap(jax.random.key)(jnp.tile(batch["seed"], len(halves))) if training else None
    scores, statistics = model.apply({"params": params}, pixels, keys, mutable=[STATISTICS])
    score = scores[: len(label)]
    intact_score = scores[-len(label) :]

    offered = {"score": score, "label": label, "same": same}
    if needs_intact_score:
        offered["intact_score"] = intact_score
    metrics = {
        "loss": mean_loss(function, offered, config.loss),
        "regression": regression(score, label, config.loss).mean(),
        "score": scores.mean(),
        "zero_scores": (scores == 0).mean(),
        "damaged": (~same).mean(),
    }
    if needs_intact_score:
        metrics["misranked"] = (~same & (score >= intact_score)).mean()
    if training:
        metrics.update(statistics)  # such as BatchNorm's averages, which the step moves into the parameters
    return metrics


def _labels(batch: Batch, settings: ConfigDict) -> jax.Array:
    """Computes the (N,) target scores of the candidates' windows, under the `label` settings."""
    if settings.scope == "image":
        return to_label(batch["image_fidelity"], settings)
    return window_labels(batch["candidate"], batch[settings.reference], settings)


def regression(score: jax.Array, label: jax.Array, settings: ConfigDict) -> jax.Array:
    """Returns the (N,) distances of the scores from their labels: F1 in Zhang et al. 2024, Eq. 6."""
    return _DISTANCES[settings.regression](score - label)


def ranking_constrained(
    score: jax.Array, intact_score: jax.Array, label: jax.Array, same: jax.Array, settings: ConfigDict
) -> jax.Array:
    """Returns the (N,) ranking-constrained penalty losses (RCPL) of Zhang et al. 2024, Eq. 6."""
    weights = (settings.alpha, 1 - settings.alpha) if settings.weighting == "alpha" else (1.0, 1.0)
    return rcpl(regression(score, label, settings), score, intact_score, same, weights, settings.margin)


_LOSSES = {"rcpl": ranking_constrained, "regression": regression}


def loss_function(settings: ConfigDict) -> Callable[..., jax.Array]:
    """Finds the loss of a pair that the `loss` settings name for a window network."""
    default = "rcpl" if settings.rcpl else "regression"
    return plugins.resolve(settings.function or default, _LOSSES, "loss.function")


def mean_loss(
    function: Callable[..., Any], offered: Mapping[str, jax.Array], settings: ConfigDict
) -> jax.Array:
    """Calls a loss function with those of the `offered` (N,) arrays that it names, and returns its mean."""
    losses = plugins.call(function, {**offered, "settings": settings}, settings.options)
    shape = getattr(losses, "shape", type(losses).__name__)
    if shape not in ((), offered["score"].shape):
        raise InputError(
            f"{plugins.describe(function)} must give one loss for each pair, or their mean, not {shape}"
        )
    return losses.mean()
