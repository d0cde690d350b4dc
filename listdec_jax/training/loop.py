"""The training loop. It resumes by itself from the workdir's latest checkpoint."""

import contextlib
import itertools
import math
from collections.abc import Iterable

import jax
import numpy as np
import optax
from etils import epath
from ml_collections import ConfigDict

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.models.saved import save_model
from listdec_jax.progress import progress
from listdec_jax.training.checkpoints import Checkpoints, History
from listdec_jax.training.initial import initial_params
from listdec_jax.training.input_pipeline import batches
from listdec_jax.training.lists import Lists
from listdec_jax.training.losses import Metrics
from listdec_jax.training.scalars import Scalars
from listdec_jax.training.step import State, make_optimiser, make_train_step, make_validation_step, shard
from listdec_jax.training.task import Task, make_task


def train(config: ConfigDict, workdir: epath.Path, lists: Lists, validation: Lists) -> None:
    """Leaves the weights that were best on validation in `workdir`/model."""
    task, settings = make_task(config), config.train
    optimiser = make_optimiser(settings)
    with (
        contextlib.closing(Checkpoints(workdir)) as checkpoints,
        contextlib.closing(Scalars(workdir)) as scalars,
    ):
        done, state, history = _starting_point(task, optimiser, config, checkpoints)
        if done >= settings.steps:
            return
        train_step, validation_step = make_train_step(task.loss, optimiser), make_validation_step(task.loss)
        held_out = _validation_batches(task, config, validation)
        stream = batches(lists, task.cut, config, done, settings.steps_per_draw)
        bar = progress(
            range(done + 1, settings.steps + 1), "training", "step", initial=done, total=settings.steps
        )
        recent: list[Metrics] = []
        for step, batch in zip(bar, stream):
            state, metrics = train_step(state, shard(batch, settings.accumulate))
            recent.append(metrics)
            saving = step % settings.checkpoint_every == 0 or step == settings.steps
            if step % settings.log_every and not saving:
                continue
            entry, recent = _means(recent, "train"), []
            if saving:
                # One at a time: on a CPU, many independent collectives in flight can deadlock.
                checked = (jax.device_get(validation_step(state["params"], batch)) for batch in held_out)
                entry |= _means(checked, "validation")
            _check_finite(entry, step)
            bar.set_postfix(loss=f"{entry['train/loss']:.4f}", refresh=False)
            scalars.write(step, entry)
            history.append({"step": step, **entry})
            if saving:
                _save(task, workdir, checkpoints, jax.device_get(state), history)


def _starting_point(
    task: Task, optimiser: optax.GradientTransformation, config: ConfigDict, checkpoints: Checkpoints
) -> tuple[int, State, History]:
    def state_of(params: Params) -> State:
        return {"params": params, "optimiser": optimiser.init(params)}

    shapes = jax.eval_shape(lambda: state_of(task.model.initial_params(jax.random.key(0))))
    restored = checkpoints.restore(jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes))
    return restored or (0, jax.device_get(state_of(initial_params(task.model, config))), [])


def _validation_batches(task: Task, config: ConfigDict, lists: Lists) -> list[dict]:
    """The same few batches at every checkpoint, cut from as many lists as they can be."""
    count = config.train.validation_batches
    per_draw = math.ceil(count / math.ceil(len(lists) / config.train.lists_per_batch))
    stream = batches(lists, task.cut, config, 0, per_draw)
    return [shard(batch, config.train.accumulate) for batch in itertools.islice(stream, count)]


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


def _save(task: Task, workdir: epath.Path, checkpoints: Checkpoints, state: State, history: History) -> None:
    is_best = history[-1]["validation/loss"] <= min(
        entry.get("validation/loss", math.inf) for entry in history
    )
    if jax.process_index() == 0:
        files.write_json(workdir / "history.json", history)
        if is_best:
            save_model(workdir / "model", task.model, state["params"])
    checkpoints.save(int(history[-1]["step"]), state, history, is_best)
