"""Turns a config into what is trained: a network, the way its batches are cut, and its loss.

Each kind of network has a file with its `cut` and its `loss`:

    window     The paper's method, for the CNN, MANIQA and a user's own network. Start here.
    frame      A network that maps the damage in a frame: the compact net, the referee, or a user's own.
    comparer   The comparer, which tells which of two frames is the damaged one.

    user_loss  Lets a user's function replace any of those losses.
"""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.config.defaults import model_settings
from listdec_jax.data.input_pipeline import PairCutter
from listdec_jax.data.lists import CandidateList
from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import Model, Params
from listdec_jax.models.precision import for_device
from listdec_jax.models.soundness import check_scores
from listdec_jax.models.user import Wrapper
from listdec_jax.training.freezing import trained_part
from listdec_jax.training.step import Loss
from listdec_jax.training.tasks import comparer, frame, window
from listdec_jax.training.tasks.user_loss import find_user_loss
from listdec_jax.weights.architectures import build_model
from listdec_jax.weights.drawn import draw_params
from listdec_jax.weights.pretrained import load_pretrained

_BY_INPUT_KIND: dict[str, Any] = {"window": window, "frame": frame, "pair": comparer}


@dataclass(frozen=True)
class Task:
    """All that the training loop needs to know of one network.

    Attributes:
      model: The network.
      cut_pairs: Cuts a batch of training pairs from a candidate list.
      loss: Computes the loss of such a batch.
    """

    model: Model
    cut_pairs: PairCutter
    loss: Loss

    @property
    def dtype(self) -> str:
        """The type of the operands of the model's products. Only some models offer a choice."""
        return getattr(self.model, "dtype", "float32")

    @property
    def scales_loss(self) -> bool:
        """Whether the loss must be scaled, which keeps float16 gradients from underflowing."""
        return self.dtype == "float16"

    def example_batch(self, size: int) -> Batch:
        """Returns a batch that has the right shapes, and no content."""
        return self.cut_pairs(CandidateList.blank(self.model.window), np.random.default_rng(0), size)

    def check(self) -> None:
        """Tries the model and the loss, so that a fault in a user's does not wait for the datasets."""
        params = jax.eval_shape(lambda: self.model.initial_params(jax.random.key(0)))
        trained_part(params, frozen=())
        jax.eval_shape(lambda params: self.loss(params, self.example_batch(3), True), params)
        if isinstance(self.model, Wrapper):
            check_scores(self.model)

    def initial_params(self, config: ConfigDict) -> Params:
        """Loads the parameters that `train.init` names, or else draws them at random."""
        if not config.train.init:
            return draw_params(self.model, config.seed)
        _, params = load_pretrained(self.model, config.train.init, config.train.download, config.seed)
        return params


def make_task(config: ConfigDict, device: Any = None, **inherited: Any) -> Task:
    """Builds the config's model, with the batches and the loss for its kind of input.

    Args:
      config: The job.
      device: The device whose arithmetic the model should use; by default this host's first.
      **inherited: Settings that come with the pretrained weights, and override the config's.
    """
    model = build_model(config.model, model_settings(config).to_dict() | inherited, config.dctt)
    model = for_device(model, device or jax.local_devices()[0])
    if isinstance(model, Wrapper):
        model = model.clone(frozen=tuple(config.train.freeze))
    kind = _BY_INPUT_KIND[model.input_kind]
    return Task(
        model=model,
        cut_pairs=functools.partial(kind.cut, model, config),
        loss=functools.partial(kind.loss, model, config, find_user_loss(config.loss, kind.LOSSES)),
    )
