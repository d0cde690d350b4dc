"""The training loop. It resumes by itself from the workdir's newest whole checkpoint."""

import collections
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import optax
from etils import epath
from jax.experimental import multihost_utils
from ml_collections import ConfigDict
from tensorboardX import SummaryWriter

from listdec_jax.data.input_pipeline import batches, validation_batches
from listdec_jax.data.lists import KeptLists, Lists
from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import Params
from listdec_jax.progress import progress, warn
from listdec_jax.training.pace import Pace
from listdec_jax.training.step import (
    Metrics,
    State,
    cosine_schedule,
    initial_state,
    loss_scale,
    make_optimiser,
    make_train_step,
    make_validation_step,
    replicate,
    shard,
)
from listdec_jax.training.tasks import Task
from listdec_jax.training.watchdog import Watchdog
from listdec_jax.training.workdir import legacy, recovery
from listdec_jax.training.workdir.saving import History, Saver


def train(
    task: Task,
    config: ConfigDict,
    workdir: epath.Path,
    record: dict[str, Any],
    lists: Lists,
    validation: Lists,
) -> None:
    """Trains or resumes, and leaves the weights that were best on validation in `workdir`/model.

    Args:
      task: The model, the way its batches are cut, and its loss.
      config: The whole config.
      workdir: The run's folder.
      record: The contents of `run.json`, of which each checkpoint keeps a copy.
      lists: The candidate lists to train on.
      validation: The candidate lists that decide which weights are best.
    """
    settings = config.train
    optimiser = make_optimiser(settings)
    resumed = recovery.resume(workdir, _blank_state(task, optimiser, settings.freeze))
    done = resumed.step if resumed else 0
    model_step = None
    if resumed and jax.process_index() == 0:
        recovery.mend_history(workdir, resumed)
        model_step = recovery.mend_model(workdir, task.model, resumed, finished=done >= settings.steps)
    if done < settings.steps:
        if resumed:
            print(f"listdec: resuming from step {done} of {settings.steps}", file=sys.stderr)
        history = resumed.history if resumed else []
        state = replicate(_first_state(task, optimiser, config, resumed))
        del resumed  # its copy of the state may take gigabytes
        with Saver(workdir, task.model, settings, record, saved_step=done, model_step=model_step) as saver:
            _take_steps(task, config, workdir, state, history, lists, validation, saver)
    multihost_utils.sync_global_devices("trained")


def _take_steps(
    task: Task,
    config: ConfigDict,
    workdir: epath.Path,
    state: State,
    history: History,
    lists: Lists,
    validation: Lists,
    saver: Saver,
) -> None:
    """Trains from the last step of `history` to `train.steps`."""
    settings = config.train
    done = int(history[-1]["step"]) if history else 0
    train_step = make_train_step(task.loss, make_optimiser(settings), frozen=settings.freeze)
    validation_step = make_validation_step(task.loss)
    held_out = [
        shard(batch, settings.accumulate) for batch in validation_batches(validation, task.cut_pairs, config)
    ]
    kept = KeptLists(lists, budget=1e9 * settings.cache_gb)
    stream = Pace(batches(kept, task.cut_pairs, config, done), settings.batch_size)
    watchdog = Watchdog(settings.steps, in_float16=task.scales_loss)
    in_flight: collections.deque[tuple[int, Metrics]] = collections.deque()
    since_last_entry: list[dict[str, float]] = []

    with (
        SummaryWriter(str(workdir / "tensorboard"), write_to_disk=jax.process_index() == 0) as tensorboard,
        progress(None, "training", "step", initial=done, total=settings.steps) as bar,
    ):
        for step, batch in zip(range(done + 1, settings.steps + 1), stream):
            state, metrics = train_step(state, shard(batch, settings.accumulate))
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
                entry |= _validate(validation_step, state["params"], held_out)
            watchdog.check_finite(step, entry)
            for name, value in (entry | pace).items():
                tensorboard.add_scalar(name, value, step)
            history.append({"step": step, **entry})
            if validates or saver.is_due():
                saver.save(state, history)


def _blank_state(task: Task, optimiser: optax.GradientTransformation, frozen: Sequence[str]) -> State:
    """Makes arrays of the shapes that a checkpoint holds."""
    params = jax.eval_shape(task.model.initial_params, jax.random.key(0))
    shapes = jax.eval_shape(lambda params: initial_state(params, optimiser, frozen=frozen), params)
    return jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes)


def _first_state(
    task: Task, optimiser: optax.GradientTransformation, config: ConfigDict, resumed: recovery.Resumed | None
) -> State:
    """Returns the state from which the steps start: a new one, or the checkpoint's."""
    if not resumed:
        return initial_state(task.initial_params(config), optimiser, task.scales_loss, config.train.freeze)
    planned_steps = resumed.notes.get("steps")
    if config.train.schedule == "cosine" and planned_steps != config.train.steps:
        _warn_of_new_rate(config.train, resumed.step, planned_steps)
    if not task.scales_loss:
        return resumed.state
    saved_scale = resumed.notes.get("loss_scale") or {}  # none if the run was in another precision so far
    return resumed.state | {"loss_scale": loss_scale(**saved_scale)}


def _warn_of_new_rate(settings: ConfigDict, step: int, planned_steps: int | None) -> None:
    """Says how the learning rate changes when a cosine schedule resumes with another number of steps."""
    now = cosine_schedule(settings.learning_rate, settings.steps)(step)
    if planned_steps:
        was = cosine_schedule(settings.learning_rate, planned_steps)(step)
        change = f"{'rises' if now > was else 'falls'} from {was:.3g} to"
    else:
        change = legacy.UNKNOWN_CHANGE_OF_RATE
    warn(f"the cosine now spans {settings.steps} steps; at step {step} the learning rate {change} {now:.3g}")


def _validate(
    validation_step: Callable[[Params, Batch], Metrics], params: Params, held_out: list[Batch]
) -> dict[str, float]:
    """Returns the mean metrics of the validation batches."""
    # Each is fetched before the next starts: on a CPU, many independent collectives in flight can deadlock.
    return _means([_fetch(validation_step(params, batch)) for batch in held_out], "validation")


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
