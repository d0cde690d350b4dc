"""A task's compiled steps, with the lists that feed them. The loop and a timed trial both run on these."""

import functools
import sys
from collections.abc import Iterator

import jax
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.compilation.steps import CompiledStep
from listdec_jax.data.input_pipeline import batches, validation_batches
from listdec_jax.data.lists import KeptLists, Lists
from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import Params
from listdec_jax.training.step import (
    Metrics,
    State,
    initial_state,
    make_optimiser,
    make_train_step,
    make_validation_step,
    shard,
)
from listdec_jax.training.tasks import Task


class Trainer:
    """Holds all that is slow to make: the compiled steps, the first weights, and the decoded lists.

    Args:
      task: The model, the way its batches are cut, and its loss.
      config: The whole config. Nothing here depends on its `train.steps`.
      lists: The candidate lists to train on.
      validation: The candidate lists that decide which weights are best.
    """

    def __init__(self, task: Task, config: ConfigDict, lists: Lists, validation: Lists) -> None:
        self.task = task
        self.config = config
        self._lists = KeptLists(lists, budget=1e9 * config.train.cache_gb)
        self._validation = validation
        self._optimiser = make_optimiser(config.train)
        self._validation_step = CompiledStep(make_validation_step(task.loss), "the validation step")

    def batches(self, first_step: int) -> Iterator[Batch]:
        """Yields this host's part of each batch from `first_step` on, without end."""
        return batches(self._lists, self.task.cut_pairs, self.config, first_step)

    @functools.cached_property
    def held_out(self) -> list[Batch]:
        """The validation batches."""
        return validation_batches(self._validation, self.task.cut_pairs, self.config)

    @functools.cached_property
    def first_params(self) -> Params:
        return self.task.initial_params(self.config)

    def new_state(self) -> State:
        """Makes the state of a run that has taken no step."""
        frozen = self.config.train.freeze
        return initial_state(self.first_params, self._optimiser, self.task.scales_loss, frozen)

    def blank_state(self) -> State:
        """Makes arrays of the shapes that a checkpoint holds."""

        def state() -> State:
            params = self.task.model.initial_params(jax.random.key(0))
            return initial_state(params, self._optimiser, frozen=self.config.train.freeze)

        return jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), jax.eval_shape(state))

    def step(self, state: State, batch: Batch) -> tuple[State, Metrics]:
        """Starts a training step, on a state from `on_devices` or from the step before."""
        return self._train_step(state, shard(batch, self.config.train.accumulate))

    def validate(self, params: Params, batch: Batch) -> Metrics:
        return self._validation_step(params, shard(batch, self.config.train.accumulate))

    @functools.cached_property
    def _train_step(self) -> CompiledStep:
        print(f"listdec: compiling or loading the training step, {describe(self.task)}", file=sys.stderr)
        function = make_train_step(self.task.loss, self._optimiser, frozen=self.config.train.freeze)
        return CompiledStep(function, "the training step")


def describe(task: Task) -> str:
    """Says how a task is computed here, as "in bfloat16, with remat=False, on 1 x Tesla T4"."""
    words = [f"in {task.dtype}"]
    if hasattr(task.model, "remat"):
        attention = " and cuDNN's attention" * getattr(task.model, "fused_attention", False)
        words.append(f"with remat={task.model.remat}{attention}")
    return ", ".join([*words, f"on {jax.device_count()} x {jax.local_devices()[0].device_kind}"])
