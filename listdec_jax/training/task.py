"""From a config to the network, the way its batches are cut, and its loss."""

import functools
from dataclasses import dataclass

from ml_collections import ConfigDict

from listdec_jax.models.base import WindowModel
from listdec_jax.models.compact import Compact
from listdec_jax.models.saved import Model, build_model
from listdec_jax.training.compact import cut_damaged_pairs, damage_loss
from listdec_jax.training.input_pipeline import Cut
from listdec_jax.training.losses import window_loss
from listdec_jax.training.pairs import cut_pairs
from listdec_jax.training.step import Loss


@dataclass(frozen=True)
class Task:
    model: Model
    cut: Cut
    loss: Loss


def make_task(config: ConfigDict) -> Task:
    if config.model == "compact":
        compact = Compact(**config.compact)
        cut = functools.partial(cut_damaged_pairs, size=compact.window)
        return Task(compact, cut, functools.partial(damage_loss, compact, config))
    model = build_model(config.model, {"dctt": config.dctt, **config[config.model]})
    assert isinstance(model, WindowModel)
    cut = functools.partial(cut_pairs, size=model.window, config=config)
    return Task(model, cut, functools.partial(window_loss, model, config))
