"""The loss of a window network on a batch of pairs. DCTT and NPFA happen here, inside the compiled step."""

import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

from listdec_jax.data.labels import same_windows, to_label, window_labels
from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import Params, WindowModel
from listdec_jax.ops.rcpl import rcpl

Metrics = dict[str, jax.Array]  # means over the batch; "loss" is what is minimised


def window_loss(
    model: WindowModel, config: ConfigDict, params: Params, batch: Batch, training: bool
) -> Metrics:
    label, loss = config.label, config.loss
    if label.scope == "image":
        target = to_label(batch["image_fidelity"], label)
    else:
        target = window_labels(batch["candidate"], batch[label.reference], label)

    # Both halves of a pair go through the network together, under one dropout mask.
    halves = ("candidate", "intact") if loss.rcpl else ("candidate",)
    pixels = jnp.concatenate([model.from_planes(batch[half]) for half in halves])
    keys = jax.vmap(jax.random.key)(jnp.tile(batch["seed"], len(halves))) if training else None
    scores = model.apply({"params": params}, pixels, keys).reshape(len(halves), -1)
    score, intact_score = scores[0], scores[-1]
    regression = (score - target) ** 2 if loss.regression == "mse" else jnp.abs(score - target)
    if not loss.rcpl:
        return {"loss": regression.mean(), "regression": regression.mean()}
    # The second test covers rounding: the SSIM of equal windows can come out a hair under 1.
    same = (window_labels(batch["candidate"], batch["intact"], label) >= 1) | same_windows(
        batch["candidate"], batch["intact"]
    )
    weights = (loss.alpha, 1 - loss.alpha) if loss.weighting == "alpha" else (1.0, 1.0)
    return {
        "loss": rcpl(regression, score, intact_score, same, weights, loss.margin).mean(),
        "regression": regression.mean(),
        "misranked": (~same & (score >= intact_score)).mean(),
    }
