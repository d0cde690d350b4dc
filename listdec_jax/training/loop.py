"""The training loop. It resumes by itself from the workdir's latest checkpoint."""

import contextlib
import math
from collections.abc import Iterable

import jax
import numpy as np
import optax
from etils import epath
from jax.experimental import multihost_utils
from ml_collections import ConfigDict

from listdec_jax.data.input_pipeline import batches, validation_batches
from listdec_jax.data.lists import Lists
from listdec_jax.errors import InputError
from listdec_jax.progress import progress, warn
from listdec_jax.training import checkpoints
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


def train(task: Task, config: ConfigDict, workdir: epath.Path, lists: Lists, validation: Lists) -> None:
    """Leaves the weights that were best on validation in `workdir`/model."""
    settings, optimiser = config.train, make_optimiser(config.train)
    done = max(checkpoints.saved_steps(workdir), default=0)
    if done >= settings.steps:
        return
    if done:
        state, history = _resumed(task, optimiser, config, workdir, done)
    else:
        state, history = initial_state(task.initial_params(config), optimiser, task.scales_loss), []
    state = replicate(state)
    train_step, validation_step = make_train_step(task.loss, optimiser), make_validation_step(task.loss)
    unsharded = validation_batches(validation, task.cut_pairs, config)
    held_out = [shard(batch, settings.accumulate) for batch in unsharded]
    stream = batches(lists, task.cut_pairs, config, done)
    recent: list[Metrics] = []
    with (
        Saver(workdir, task.model, settings.steps, settings.checkpoint_minutes) as saver,
        contextlib.closing(Scalars(workdir)) as scalars,
        progress(None, "training", "step", initial=done, total=settings.steps) as bar,
    ):
        for step, batch in zip(range(done + 1, settings.steps + 1), stream):
            state, metrics = train_step(state, shard(batch, settings.accumulate))
            # Waiting for the step before this one keeps the device busy and the bar true.
            jax.block_until_ready(recent[-1:])
            bar.update(step - 1 - bar.n)
            recent.append(metrics)
            validating = step % settings.checkpoint_every == 0 or step == settings.steps
            if step % settings.log_every and not validating:
                continue
            entry, recent = _means(recent, "train"), []
            bar.set_postfix(loss=f"{entry['train/loss']:.4f}", refresh=False)
            bar.update()
            if validating:
                # One at a time: on a CPU, many independent collectives in flight can deadlock.
                checked = (jax.device_get(validation_step(state["params"], batch)) for batch in held_out)
                entry |= _means(checked, "validation")
            _check_finite(entry, step)
            scalars.write(step, entry)
            history.append({"step": step, **entry})
            if validating or saver.is_due():
                saver.save(state, history)
    multihost_utils.sync_global_devices("trained")


def _resumed(
    task: Task, optimiser: optax.GradientTransformation, config: ConfigDict, workdir: epath.Path, step: int
) -> tuple[State, History]:
    shapes = jax.eval_shape(lambda: initial_state(task.model.initial_params(jax.random.key(0)), optimiser))
    target = jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes)
    state, notes = checkpoints.restore(workdir, step, target)
    if task.scales_loss:
        state["loss_scale"] = loss_scale(**notes.get("loss_scale") or {})
    if config.train.schedule == "cosine" and (planned := notes.get("steps")) != config.train.steps:
        _announce_rate(config.train, step, planned)
    return state, notes["history"]


def _announce_rate(train: ConfigDict, step: int, planned: int | None) -> None:
    """A checkpoint of the first release does not say how many steps were `planned`."""
    now, was = (cosine_schedule(train.learning_rate, steps or 1)(step) for steps in (train.steps, planned))
    change = f"{'rises' if now > was else 'falls'} from {was:.3g} to" if planned else "may jump: it is now"
    warn(f"the cosine now spans {train.steps} steps; at step {step} the learning rate {change} {now:.3g}")


def _means(steps: Iterable[Metrics], prefix: str) -> dict[str, float]:
    fetched = jax.device_get(list(steps))
    return {
        f"{prefix}/{name}": float(np.mean([metrics[name][0] for metrics in fetched])) for name in fetched[0]
    }


def _check_finite(entry: dict[str, float], step: int) -> None:
    for name, value in entry.items():
        if not math.isfinite(value):
            raise InputError(
                f"training stopped at step {step}: non-finite loss ({name} is {value}); "
                "earlier checkpoints are kept; try a lower train.learning_rate"
            )
