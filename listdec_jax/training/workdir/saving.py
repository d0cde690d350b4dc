"""Writing a run's model, history and checkpoints while the training goes on."""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

import jax
import numpy as np
from etils import epath
from ml_collections import ConfigDict

from listdec_jax.errors import InputError
from listdec_jax.models.base import Model
from listdec_jax.provenance import lineage
from listdec_jax.storage import files
from listdec_jax.training.hosts import of_all_hosts
from listdec_jax.training.step import State
from listdec_jax.training.workdir.checkpoints import Checkpoints
from listdec_jax.weights.saved import save_model

History = list[dict[str, float]]  # each entry has a "step", and means such as "train/loss"


def validation_losses(history: History) -> dict[int, float]:
    """Returns the validation loss of each step that has one."""
    return {int(entry["step"]): entry["validation/loss"] for entry in history if "validation/loss" in entry}


class Saver:
    """Saves a run in a background thread, one save at a time.

    Leaving the `with` block waits for the last save, and raises its error if it failed.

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
        interval = 60 * self._settings.checkpoint_minutes
        elapsed = time.monotonic() - self._last_save
        return 0 < interval <= of_all_hosts(elapsed)[0]

    def save(self, state: State, history: History) -> None:
        """Starts to save the state of the last step in `history`, once the save before has ended."""
        self._wait()
        self._last_save = time.monotonic()
        if jax.process_index() == 0:
            # A copy, because the training step overwrites its buffers.
            copy = jax.tree.map(np.array, state)
            self._under_way = self._thread.submit(self._write, copy, list(history))

    def _wait(self) -> None:
        """Waits for the save that is under way, if any. Its error is raised only once."""
        under_way = self._under_way
        self._under_way = None
        if under_way:
            under_way.result()

    def _write(self, state: State, history: History) -> None:
        """Writes the history, the model if it is the best so far, and the latest checkpoint.

        The checkpoint comes last. A run that is cut short before it goes back to the one before, and so
        writes all these files again.
        """
        on_disk = files.read_json(self._workdir / "run.json") or {}
        if on_disk.get("identity", self._record["identity"]) != self._record["identity"]:
            # No lock keeps it out of a bucket, or of a Drive that two machines have mounted.
            raise InputError(f"{self._workdir}: another run has taken it over, so this one stops unsaved")
        step = int(history[-1]["step"])
        files.write_json(self._workdir / "history.json", history)
        if self._is_best(step, validation_losses(history)):
            save_model(self._workdir / "model", self._model, state["params"], step)
            lineage.keep_with_model(self._workdir / "model", lineage.of_run(self._record))
            self._model_step = step
            if self._settings.keep_best:
                Checkpoints.best(self._workdir).save(step, state["params"], {"history": history})
        # These two go among the notes, so that a run can resume with another length or precision.
        steps = int(state.pop("steps"))
        loss_scale = state.pop("loss_scale", None)
        notes = {
            "history": history,
            "steps": steps,
            "loss_scale": jax.tree.map(np.ndarray.item, loss_scale),
            "record": self._record,
        }
        # The one before stays, since Google Drive may not have uploaded the new one when Colab disconnects.
        Checkpoints.latest(self._workdir).save(step, state, notes, keep=[self._saved_step])
        self._saved_step = step

    def _is_best(self, step: int, losses: dict[int, float]) -> bool:
        """Tells whether this step's weights should replace those in `model/`."""
        if step not in losses:
            return False
        # After resuming from an older checkpoint, `model/` may hold a step that is yet to be repeated.
        if self._model_step is None or self._model_step >= step:
            return losses[step] == min(losses.values())
        return losses[step] <= losses.get(self._model_step, math.inf)
