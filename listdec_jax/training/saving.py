"""Writing a run's model, history and checkpoints while the training goes on."""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

import jax
import numpy as np
from etils import epath
from jax.experimental import multihost_utils
from ml_collections import ConfigDict

from listdec_jax import files
from listdec_jax.training.checkpoints import Checkpoints
from listdec_jax.training.step import State
from listdec_jax.weights.architectures import Model
from listdec_jax.weights.saved import save_model

History = list[dict[str, float]]  # each entry has a "step"


def validation_losses(history: History) -> dict[int, float]:
    """Gives the validation loss of each step that has one."""
    return {int(entry["step"]): entry["validation/loss"] for entry in history if "validation/loss" in entry}


class Saver:
    """Saves in the background, once at a time. Leaving the `with` block waits, and raises a save's error.

    Args:
      workdir: The run's folder.
      model: The network, whose description is saved with its weights.
      settings: The `train` section of the config.
      record: The contents of `run.json`, of which each checkpoint keeps a copy.
      saved_step: The checkpoint from which the run resumed, or 0.
      model_step: The step whose weights `model/` holds, if any.
    """

    def __init__(
        self,
        workdir: epath.Path,
        model: Model,
        settings: ConfigDict,
        record: dict[str, Any],
        saved_step: int,
        model_step: int | None,
    ) -> None:
        self._workdir = workdir
        self._model = model
        self._settings = settings
        self._record = record
        self._saved_step = saved_step
        self._model_step = model_step
        self._thread = ThreadPoolExecutor(1)
        self._under_way: Future | None = None
        self._last_save = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()
        self._wait()

    def is_due(self) -> bool:
        """Tells whether `checkpoint_minutes` have passed, by the first host's clock."""
        due = np.bool_(0 < 60 * self._settings.checkpoint_minutes <= time.monotonic() - self._last_save)
        return bool(multihost_utils.broadcast_one_to_all(due) if jax.process_count() > 1 else due)

    def save(self, state: State, history: History) -> None:
        self._wait()
        self._last_save = time.monotonic()
        if jax.process_index() == 0:
            # A copy, because the training step overwrites its buffers.
            self._under_way = self._thread.submit(self._write, jax.tree.map(np.array, state), list(history))

    def _wait(self) -> None:
        under_way, self._under_way = self._under_way, None
        if under_way:
            under_way.result()

    def _write(self, state: State, history: History) -> None:
        """Writes the latest checkpoint last, so that a run which is cut short before it repeats all."""
        step = int(history[-1]["step"])
        files.write_json(self._workdir / "history.json", history)
        if self._is_best(step, validation_losses(history)):
            save_model(self._workdir / "model", self._model, state["params"], step)
            self._model_step = step
            if self._settings.keep_best:
                Checkpoints.best(self._workdir).save(step, state["params"], {"history": history})
        notes = {
            "history": history,
            "steps": self._settings.steps,
            "loss_scale": jax.tree.map(np.ndarray.item, state.pop("loss_scale", None)),
            "record": self._record,
        }
        # The one before stays, since Drive may not have uploaded the new one when the runtime ends.
        Checkpoints.latest(self._workdir).save(step, state, notes, keep=[self._saved_step])
        self._saved_step = step

    def _is_best(self, step: int, losses: dict[int, float]) -> bool:
        """Tells whether this step's weights should replace those in `model/`."""
        if step not in losses:
            return False
        if self._model_step is None or self._model_step >= step:  # none, or from before a fall-back
            return losses[step] == min(losses.values())
        return losses[step] <= losses.get(self._model_step, math.inf)
