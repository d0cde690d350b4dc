"""The method of Zhang et al. 2024, for any network that scores a window. Read it from top to bottom:

    pairs of windows -> DCTT -> NPFA labels -> the network -> RCPL

The host cuts the pairs. All that follows runs inside the compiled step, on the equations in `ops/`.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.data.labels import patch_fidelity, same_windows, to_label
from listdec_jax.data.lists import CandidateList
from listdec_jax.data.pairs import Batch, cut_pairs
from listdec_jax.models.base import Params, Previous, WindowModel
from listdec_jax.ops.colour import Planes, dctt
from listdec_jax.ops.npfa import npfa
from listdec_jax.ops.rcpl import rcpl
from listdec_jax.ops.symmetries import transposed
from listdec_jax.training.step import STATISTICS, Metrics
from listdec_jax.training.tasks.user_loss import user_losses
from listdec_jax.user_code import parameters_of

LOSSES = ("rcpl", "regression")  # the names that `loss.function` takes for this file's own loss
_DISTANCES = {"mse": jnp.square, "l1": jnp.abs}


def cut(
    model: WindowModel,
    config: ConfigDict,
    candidate_list: CandidateList,
    rng: np.random.Generator,
    count: int,
) -> Batch:
    """Cuts N pairs from a list: a "candidate" window, and the "intact" one at the same place.

    The batch also has that place in the "original", and in the "previous" frame if the network asks for it.
    Each is 8-bit Y, U and V planes.
    """
    return cut_pairs(
        candidate_list, rng, count, model.window, model.window_offset, config, model.previous_margin
    )


def loss(
    model: WindowModel,
    config: ConfigDict,
    user_loss: Callable[..., Any] | None,
    params: Params,
    batch: Batch,
    training: bool,
) -> Metrics:
    """Scores a batch of N pairs, and returns its loss with the other metrics to log."""
    settings = config.loss
    if training and config.train.transpose:
        batch = jax.tree.map(
            lambda array: transposed(array, batch["seed"]) if array.ndim == 3 else array, batch
        )
    candidate, intact = batch["candidate"], batch["intact"]

    # 1. DCTT (Eq. 5) paints lost pixels with a pattern. In scoring, `model.pixels_of` does the same.
    def pixels(planes: Planes) -> jax.Array:
        channels = model.from_planes(planes)
        return dctt(planes, channels) if model.dctt else channels

    # 2. The label is the fidelity of a window's patches to the reference, which is the original unless
    #    `label.reference` says otherwise. It is a PSNR, with 0 to 50 dB mapped to 0 to 1, or an SSIM.
    #    NPFA (Eq. 1) aggregates the patches, by default to their minimum.
    def label_against(reference: Planes) -> jax.Array:
        fidelity = patch_fidelity(
            candidate, reference, config.label.metric, config.label.patch or model.window
        )
        patches = fidelity.shape[-1]  # along a side of the window
        return npfa(to_label(fidelity, config.label), patches, config.label.aggregation)[:, 0, 0]

    if config.label.scope == "image":  # one label for all windows of a frame, as in Kang et al. 2014
        label = to_label(batch["image_fidelity"], config.label)
    else:
        label = label_against(batch[config.label.reference])
    # The second test covers rounding: the SSIM of equal windows can come out a hair under 1.
    same = (label_against(intact) >= 1) | same_windows(candidate, intact)

    # 3. The network scores the candidate, and the intact window if the loss ranks them.
    ranks = "intact_score" in parameters_of(user_loss) if user_loss else _uses_rcpl(settings)
    versions = [pixels(candidate), pixels(intact)] if ranks else [pixels(candidate)]
    previous = Previous(pixels(batch["previous"]), batch["has_previous"]) if "previous" in batch else None
    keys = jax.vmap(jax.random.key)(batch["seed"]) if training else None
    scores, statistics = model.score_versions(params, versions, previous, keys)
    score, intact_score = scores[0], scores[-1]

    # 4. RCPL (Eq. 6) adds to the regression a penalty for scoring a damaged window above the intact one.
    regression = _DISTANCES[settings.regression](score - label)
    if user_loss:
        of_intact = {"intact_score": intact_score} if ranks else {}
        losses = user_losses(user_loss, settings, score=score, label=label, same=same, **of_intact)
    elif ranks:
        weights = (settings.alpha, 1 - settings.alpha) if settings.weighting == "alpha" else (1.0, 1.0)
        losses = rcpl(regression, score, intact_score, same, weights, settings.margin)
    else:
        losses = regression
    # `losses` is (N,). A new term of the loss goes here.

    metrics = {
        "loss": losses.mean(),
        "regression": regression.mean(),
        "score": scores.mean(),
        "zero_scores": (scores == 0).mean(),
        "damaged": (~same).mean(),
    }
    if ranks:
        metrics["misranked"] = (~same & (score >= intact_score)).mean()
    return metrics | {STATISTICS: statistics} if training else metrics


def _uses_rcpl(settings: ConfigDict) -> bool:
    return settings.function == "rcpl" if settings.function else settings.rcpl
