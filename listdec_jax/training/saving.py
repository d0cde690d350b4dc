"""Writing a run's model, history and checkpoint while the training goes on."""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

import jax
import numpy as np
from etils import epath
from jax.experimental import multihost_utils

from listdec_jax import files
from listdec_jax.training import checkpoints
from listdec_jax.training.step import State
from listdec_jax.weights.architectures import Model
from listdec_jax.weights.saved import save_model

History = list[dict[str, float]]  # each entry has a "step"


class Saver:
    """One save is under way at most. Leaving the `with` block waits for it, and raises its error."""

    def __init__(self, workdir: epath.Path, model: Model, steps: int, minutes: float) -> None:
        self._workdir, self._model, self._steps, self._seconds = workdir, model, steps, 60 * minutes
        self._thread = ThreadPoolExecutor(1)
        self._under_way: Future | None = None
        self._last_save = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()
        self._wait()

    def is_due(self) -> bool:
        """By the first host's clock."""
        due = np.bool_(0 < self._seconds <= time.monotonic() - self._last_save)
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
        """The checkpoint goes last: a run that is cut short before it repeats all."""
        files.write_json(self._workdir / "history.json", history)
        losses = [entry.get("validation/loss", math.inf) for entry in history]
        if losses[-1] == min(losses) < math.inf:
            save_model(self._workdir / "model", self._model, state["params"])
        loss_scale = jax.tree.map(np.ndarray.item, state.pop("loss_scale", None))
        notes = {"history": history, "steps": self._steps, "loss_scale": loss_scale}
        checkpoints.save(self._workdir, int(history[-1]["step"]), state, notes)
