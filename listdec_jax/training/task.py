"""From a config to the network, the way its batches are cut, and its loss."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
from ml_collections import ConfigDict

from listdec_jax.data.damaged_pairs import cut_damaged_pairs
from listdec_jax.data.input_pipeline import PairCutter
from listdec_jax.data.pairs import cut_pairs
from listdec_jax.models.base import Params, WindowModel
from listdec_jax.models.compact import Compact
from listdec_jax.models.precision import for_device
from listdec_jax.training.block_loss import damage_loss
from listdec_jax.training.losses import window_loss
from listdec_jax.training.step import Loss
from listdec_jax.weights.pretrained import pretrained_part
from listdec_jax.weights.saved import Model, build_model


@dataclass(frozen=True)
class Task:
    model: Model
    cut_pairs: PairCutter
    loss: Loss

    @property
    def scales_loss(self) -> bool:
        return getattr(self.model, "dtype", None) == "float16"

    def initial_params(self, config: ConfigDict) -> Params:
        train, params = config.train, self.model.initial_params(jax.random.key(config.seed))
        return params | pretrained_part(self.model, train.init, train.download)[1] if train.init else params


def make_task(config: ConfigDict, device: Any = None, **inherited: Any) -> Task:
    """For `device`, or else for this host's. `inherited` settings are those of the pretrained weights."""
    if config.model == "compact":
        compact = Compact(**config.compact)
        cut = functools.partial(cut_damaged_pairs, size=compact.window)
        return Task(compact, cut, functools.partial(damage_loss, compact, config))
    model = build_model(config.model, {"dctt": config.dctt, **config[config.model], **inherited})
    model = for_device(model, device or jax.local_devices()[0])
    assert isinstance(model, WindowModel)
    cut = functools.partial(cut_pairs, size=model.window, config=config)
    return Task(model, cut, functools.partial(window_loss, model, config))
