"""The training loop. It resumes by itself from the workdir's newest whole checkpoint."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import optax
from etils import epath
from jax.experimental import multihost_utils
from ml_collections import ConfigDict

from listdec_jax.data.input_pipeline import batches, validation_batches
from listdec_jax.data.lists import Lists
from listdec_jax.progress import progress, warn
from listdec_jax.training import recovery
from listdec_jax.training.loss_scale import loss_scale
from listdec_jax.training.losses import Metrics
from listdec_jax.training.optimiser import cosine_schedule, make_optimiser
from listdec_jax.training.saving import History, Saver
from listdec_jax.training.scalars import Scalars
from listdec_jax.training.step import (
    State,
    initial_state,
    make_train_step,
    make_validation_step,
    replicate,
    shard,
)
from listdec_jax.training.task import Task
from listdec_jax.training.watchdog import Watchdog


def train(
    task: Task,
    config: ConfigDict,
    workdir: epath.Path,
    record: dict[str, Any],
    lists: Lists,
    validation: Lists,
) -> None:
    """Trains or resumes, and leaves the weights that were best on validation in `workdir`/model.

    `record` is the contents of `run.json`, of which each checkpoint keeps a copy.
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
        history = resumed.history if resumed else []
        state = replicate(_first_state(task, optimiser, config, resumed))
        del resumed  # its copy of the state may take gigabytes
        with Saver(workdir, task.model, settings, record, done, model_step) as saver:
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
    unsharded = validation_batches(validation, task.cut_pairs, config)
    held_out = [shard(batch, settings.accumulate) for batch in unsharded]
    stream = batches(lists, task.cut_pairs, config, done)
    watchdog = Watchdog(settings.steps, task.scales_loss)
    in_flight: list[tuple[int, Metrics]] = []
    since_last_entry: list[dict[str, float]] = []
    with (
        contextlib.closing(Scalars(workdir)) as scalars,
        progress(None, "training", "step", initial=done, total=settings.steps) as bar,
    ):
        for step, batch in zip(range(done + 1, settings.steps + 1), stream):
            state, metrics = train_step(state, shard(batch, settings.accumulate))
            in_flight.append((step, metrics))
            validating = step % settings.checkpoint_every == 0 or step == settings.steps
            logging = validating or step % settings.log_every == 0
            # Unless it must be logged, the newest step runs on while the host prepares the next one.
            while len(in_flight) > (0 if logging else 1):
                ended, metrics = in_flight.pop(0)
                since_last_entry.append(_fetched(metrics))
                watchdog.check_step(ended, since_last_entry[-1])
                bar.update()
            if not logging:
                continue
            entry = _training_means(since_last_entry)
            since_last_entry.clear()
            bar.set_postfix_str(_status(entry), refresh=False)
            if validating:
                # One at a time: on a CPU, many independent collectives in flight can deadlock.
                checked = [_fetched(validation_step(state["params"], batch)) for batch in held_out]
                entry |= _means(checked, "validation")
            watchdog.check_finite(step, entry)
            scalars.write(step, entry)
            history.append({"step": step, **entry})
            if validating or saver.is_due():
                saver.save(state, history)


def _blank_state(task: Task, optimiser: optax.GradientTransformation, frozen: Sequence[str]) -> State:
    """Makes arrays of the shapes that a checkpoint holds."""
    params = jax.eval_shape(task.model.initial_params, jax.random.key(0))
    shapes = jax.eval_shape(lambda params: initial_state(params, optimiser, frozen=frozen), params)
    return jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes)


def _first_state(
    task: Task, optimiser: optax.GradientTransformation, config: ConfigDict, resumed: recovery.Resumed | None
) -> State:
    if not resumed:
        return initial_state(task.initial_params(config), optimiser, task.scales_loss, config.train.freeze)
    planned = resumed.notes.get("steps")
    if config.train.schedule == "cosine" and planned != config.train.steps:
        _announce_rate(config.train, resumed.step, planned)
    if task.scales_loss:
        return resumed.state | {"loss_scale": loss_scale(**resumed.notes.get("loss_scale") or {})}
    return resumed.state


def _announce_rate(train: ConfigDict, step: int, planned: int | None) -> None:
    """A checkpoint of the first release does not say how many steps were `planned`."""
    now, was = (cosine_schedule(train.learning_rate, steps or 1)(step) for steps in (train.steps, planned))
    change = f"{'rises' if now > was else 'falls'} from {was:.3g} to" if planned else "may jump: it is now"
    warn(f"the cosine now spans {train.steps} steps; at step {step} the learning rate {change} {now:.3g}")


def _fetched(metrics: Metrics) -> dict[str, float]:
    """Waits for a step's metrics, of which every device holds the same mean."""
    return {name: float(values[0]) for name, values in jax.device_get(metrics).items()}


def _training_means(steps: list[dict[str, float]]) -> dict[str, float]:
    """Leaves out the values of skipped steps that overflowed, and so may lack some names."""
    finite = [
        {name: value for name, value in metrics.items() if math.isfinite(value) or not metrics["skipped"]}
        for metrics in steps
    ]
    return _means(finite, "train")


def _means(steps: list[dict[str, float]], prefix: str) -> dict[str, float]:
    names = sorted({name for metrics in steps for name in metrics})
    return {f"{prefix}/{name}": float(np.mean([m[name] for m in steps if name in m])) for name in names}


def _status(entry: dict[str, float]) -> str:
    status = f"loss={entry.get('train/loss', math.nan):.4f}"
    return f"{status}, skipped={entry['train/skipped']:.0%}" if entry["train/skipped"] else status
