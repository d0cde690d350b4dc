"""The training loop. It resumes by itself from the workdir's newest whole checkpoint."""

import collections
import math
import sys
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from etils import epath
from jax.experimental import multihost_utils
from ml_collections import ConfigDict

from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import Params
from listdec_jax.output.progress import progress, warn
from listdec_jax.training.pace import Pace
from listdec_jax.training.step import Metrics, State, cosine_rate, loss_scale, on_devices
from listdec_jax.training.tensorboard import SummaryWriter
from listdec_jax.training.trainer import Trainer
from listdec_jax.training.watchdog import Watchdog
from listdec_jax.training.workdir import legacy, recovery
from listdec_jax.training.workdir.saving import History, Saver


def train(trainer: Trainer, settings: ConfigDict, workdir: epath.Path, record: dict[str, Any]) -> None:
    """Trains or resumes, and leaves the weights that were best on validation in `workdir`/model.

    Args:
      trainer: The task, its steps and its lists.
      settings: The `train` section of the config.
      workdir: The run's folder.
      record: The contents of `run.json`, of which each checkpoint keeps a copy.
    """
    model = trainer.task.model
    resumed = recovery.resume(workdir, trainer.blank_state())
    done = resumed.step if resumed else 0
    model_step = None
    if resumed and jax.process_index() == 0:
        recovery.mend_history(workdir, resumed)
        model_step = recovery.mend_model(workdir, model, resumed, finished=done >= settings.steps)
    if done < settings.steps:
        if resumed:
            print(f"listdec: resuming from step {done} of {settings.steps}", file=sys.stderr)
        history = resumed.history if resumed else []
        stream = trainer.batches(done)  # which prepares its first ones while the rest starts
        state = on_devices(_first_state(trainer, settings, resumed), settings.steps)
        del resumed  # its copy of the state may take gigabytes
        with Saver(workdir, model, settings, record, saved_step=done, model_step=model_step) as saver:
            _take_steps(trainer, settings, workdir, state, stream, history, saver)
    multihost_utils.sync_global_devices("trained")


def _take_steps(
    trainer: Trainer,
    settings: ConfigDict,
    workdir: epath.Path,
    state: State,
    batches: Iterator[Batch],
    history: History,
    saver: Saver,
) -> None:
    """Trains from the last step of `history` to `train.steps`."""
    done = int(history[-1]["step"]) if history else 0
    stream = Pace(batches, settings.batch_size)
    watchdog = Watchdog(settings.steps, in_float16=trainer.task.scales_loss)
    in_flight: collections.deque[tuple[int, Metrics]] = collections.deque()
    since_last_entry: list[dict[str, float]] = []

    with (
        SummaryWriter(str(workdir / "tensorboard"), write_to_disk=jax.process_index() == 0) as tensorboard,
        progress(None, "training", "step", initial=done, total=settings.steps) as bar,
    ):
        for step, batch in zip(range(done + 1, settings.steps + 1), stream):
            state, metrics = trainer.step(state, batch)
            in_flight.append((step, metrics))
            validates = step % settings.checkpoint_every == 0 or step == settings.steps
            logs = validates or step % settings.log_every == 0

            # Unless it must be logged, the newest step runs on while the host prepares the next one.
            left_running = 0 if logs else 1
            while len(in_flight) > left_running:
                oldest_step, oldest_metrics = in_flight.popleft()
                fetched = _fetch(oldest_metrics)
                watchdog.check_step(oldest_step, fetched)
                since_last_entry.append(fetched)
                bar.update()
            if not logs:
                continue

            entry = _training_means(since_last_entry)
            since_last_entry.clear()
            pace = stream.reading()  # kept out of the history, which a seed fixes
            bar.set_postfix_str(_status(entry | pace), refresh=False)
            if validates:
                entry |= _validate(trainer, state["params"])
            watchdog.check_finite(step, entry)
            for name, value in (entry | pace).items():
                tensorboard.add_scalar(name, value, step)
            history.append({"step": step, **entry})
            if validates or saver.is_due():
                saver.save(state, history)


def _first_state(trainer: Trainer, settings: ConfigDict, resumed: recovery.Resumed | None) -> State:
    """Returns the state from which the steps start: a new one, or the checkpoint's."""
    if not resumed:
        return trainer.new_state()
    planned_steps = resumed.notes.get("steps")
    if settings.schedule == "cosine" and planned_steps != settings.steps:
        _warn_of_new_rate(settings, resumed.step, planned_steps)
    if not trainer.task.scales_loss:
        return resumed.state
    saved_scale = resumed.notes.get("loss_scale") or {}  # none if the run was in another precision so far
    return resumed.state | {"loss_scale": loss_scale(**saved_scale)}


def _warn_of_new_rate(settings: ConfigDict, step: int, planned_steps: int | None) -> None:
    """Says how the learning rate changes when a cosine schedule resumes with another number of steps."""
    now = cosine_rate(settings.learning_rate, settings.steps, step)
    if planned_steps:
        was = cosine_rate(settings.learning_rate, planned_steps, step)
        change = f"{'rises' if now > was else 'falls'} from {was:.3g} to"
    else:
        change = legacy.UNKNOWN_CHANGE_OF_RATE
    warn(f"the cosine now spans {settings.steps} steps; at step {step} the learning rate {change} {now:.3g}")


def _validate(trainer: Trainer, params: Params) -> dict[str, float]:
    """Returns the mean metrics of the validation batches."""
    # Each is fetched before the next starts: on a CPU, many independent collectives in flight can deadlock.
    return _means([_fetch(trainer.validate(params, batch)) for batch in trainer.held_out], "validation")


def _fetch(metrics: Metrics) -> dict[str, float]:
    """Waits for a step's metrics, of which every device holds the same mean."""
    return {name: float(values[0]) for name, values in jax.device_get(metrics).items()}


def _training_means(steps: list[dict[str, float]]) -> dict[str, float]:
    """Averages the steps' metrics, without the values that overflowed in a skipped step.

    A metric that overflowed in all these steps is missing from the result.
    """
    finite = [
        {name: value for name, value in metrics.items() if math.isfinite(value) or not metrics["skipped"]}
        for metrics in steps
    ]
    return _means(finite, "train")


def _means(steps: list[dict[str, float]], prefix: str) -> dict[str, float]:
    """Averages each metric over the steps that have it, and names it "PREFIX/NAME"."""
    means = {}
    for name in sorted({name for metrics in steps for name in metrics}):
        values = [metrics[name] for metrics in steps if name in metrics]
        means[f"{prefix}/{name}"] = float(np.mean(values))
    return means


def _status(entry: dict[str, float]) -> str:
    """Formats a history entry for the end of the progress bar."""
    status = (
        f"loss={entry.get('train/loss', math.nan):.4f}, {entry['pace/pairs_per_second']:.0f} pairs/s, "
        f"input wait={entry['pace/input_wait']:.0%}"
    )
    return f"{status}, skipped={entry['train/skipped']:.0%}" if entry["train/skipped"] else status
