"""From a config to the network, the way its batches are cut, and its loss."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.config.defaults import model_settings
from listdec_jax.data.damaged_pairs import cut_damaged_pairs, towards_the_onset
from listdec_jax.data.input_pipeline import PairCutter
from listdec_jax.data.lists import CandidateList
from listdec_jax.data.pairs import Batch, cut_pairs
from listdec_jax.models.base import Params
from listdec_jax.models.compact import Compact
from listdec_jax.models.comparer import Comparer
from listdec_jax.models.precision import for_device
from listdec_jax.training.block_loss import block_loss_function, damage_loss
from listdec_jax.training.losses import loss_function, window_loss
from listdec_jax.training.pair_loss import pair_loss, pair_loss_function
from listdec_jax.training.step import Loss
from listdec_jax.weights.architectures import Model, build_model
from listdec_jax.weights.pretrained import load_pretrained


@dataclass(frozen=True)
class Task:
    model: Model
    cut_pairs: PairCutter
    loss: Loss

    @property
    def scales_loss(self) -> bool:
        return getattr(self.model, "dtype", None) == "float16"

    def example_batch(self, size: int) -> Batch:
        """Of the right shapes, and no content."""
        return self.cut_pairs(CandidateList.blank(self.model.window), np.random.default_rng(0), size)

    def check(self) -> None:
        """Traces the loss, so that a fault in a user's model or loss does not wait for the datasets."""
        batch = self.example_batch(3)
        jax.eval_shape(lambda: self.loss(self.model.initial_params(jax.random.key(0)), batch, True))

    def initial_params(self, config: ConfigDict) -> Params:
        if config.train.init:
            return load_pretrained(self.model, config.train.init, config.train.download, config.seed)[1]
        return self.model.initial_params(jax.random.key(config.seed))


def make_task(config: ConfigDict, device: Any = None, **inherited: Any) -> Task:
    """For `device`, or else for this host's. `inherited` settings are those of the pretrained weights."""
    model = build_model(config.model, model_settings(config).to_dict() | inherited, config.dctt)
    model = for_device(model, device or jax.local_devices()[0])
    if isinstance(model, Comparer):
        cut = functools.partial(cut_damaged_pairs, size=model.window, place=towards_the_onset)
        return Task(model, cut, functools.partial(pair_loss, model, pair_loss_function(config.loss), config))
    if isinstance(model, Compact):
        cut = functools.partial(cut_damaged_pairs, size=model.window)
        loss = functools.partial(damage_loss, model, block_loss_function(config.loss), config)
        return Task(model, cut, loss)
    cut = functools.partial(cut_pairs, size=model.window, offset=model.window_offset, config=config)
    return Task(model, cut, functools.partial(window_loss, model, loss_function(config.loss), config))
