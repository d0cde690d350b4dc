"""Runs a job's real steps on the devices at hand, and reports what they take."""

import copy
import datetime
import platform
import resource
import sys
import timeit
from typing import Any

import jax
import joblib
import numpy as np
from ml_collections import ConfigDict

import listdec_jax
from listdec_jax import user_code
from listdec_jax.compilation.steps import CompiledStep
from listdec_jax.data.pairs import Batch
from listdec_jax.experiment import training
from listdec_jax.experiment.datasets import training_datasets
from listdec_jax.experiment.planning import steps
from listdec_jax.experiment.planning.chips import GIB
from listdec_jax.experiment.planning.flops import count_flops
from listdec_jax.models import cudnn
from listdec_jax.models.base import DEVICES, Params
from listdec_jax.output.tables import Table
from listdec_jax.scoring.batching import settled
from listdec_jax.storage import files
from listdec_jax.training.step import mean_gradient, shard
from listdec_jax.training.tasks import Task, make_task
from listdec_jax.training.trainer import Trainer, describe
from listdec_jax.training.trial import time_steps

FORMAT_VERSION = 1
_SECONDS = 20  # of steps
_SCORING_ROUNDS = 5


def measure(config: ConfigDict, workdir: files.PathLike) -> dict[str, Any]:
    """Returns the JSON document of `listdec plan --measure`. Of the workdir, it touches only the datasets."""
    training.check_training(config)
    inherited = training.inherited_settings(config)
    trainer = training.make_trainer(config, training_datasets(config, files.resolve(workdir)), inherited)
    task = trainer.task
    with cudnn.naming_the_switch(task.model):
        timing, state = time_steps(trainer, _SECONDS)
        peak_bytes = _peak_bytes()
        loss_factor = float(state["loss_scale"]["factor"]) if task.scales_loss else 1.0
        del state  # to make room for the gradients
        gradient_error = _gradient_error(trainer, inherited, loss_factor)
    validations = config.train.steps / config.train.checkpoint_every
    return {
        "format_version": FORMAT_VERSION,
        "versions": {
            "listdec_jax": listdec_jax.__version__,
            "jax": jax.__version__,
            "python": platform.python_version(),
        },
        "host": platform.platform(),
        "model": user_code.describe(config.model),
        "window": task.model.window,
        "device_kind": jax.devices()[0].device_kind,
        "devices": jax.device_count(),
        "cores": joblib.cpu_count(),
        "computed": describe(task),
        "dtype": task.dtype,
        "remat": getattr(task.model, "remat", False),
        "batch_size": config.train.batch_size,
        "start_seconds": timing.start,
        "step_seconds": timing.step,
        "steps_timed": timing.steps,
        "step_flops": jax.device_count() * count_flops(steps.training_step(config, jax.devices()).jaxpr),
        "peak_bytes": peak_bytes,
        "input_wait": timing.input_wait,
        "gradient_error": gradient_error,
        "steps": config.train.steps,
        "training_seconds": timing.start + config.train.steps * timing.step + validations * timing.validation,
        "precision": settled(config.eval.precision),
        "scoring_seconds": _scoring_seconds(trainer),
    }


def as_table(report: dict[str, Any]) -> Table:
    """Lays the report out for people."""
    versions = ", ".join(f"{name} {version}" for name, version in report["versions"].items())
    rate = report["step_flops"] / report["step_seconds"] / 1e12
    holder = "the whole process" if report["device_kind"] == "cpu" else "the fullest device"
    error = report["gradient_error"]
    step = f"{1000 * report['step_seconds']:.1f} ms, the mean of {report['steps_timed']}"
    return [
        ["Measured", versions],
        ["Host", f"{report['host']}, {report['cores']} cores"],
        ["Training", f"{report['model']} at window {report['window']}, {report['computed']}"],
        ["The start, to the end of the first step", f"{report['start_seconds']:.1f} s"],
        [f"A step of {report['batch_size']} pairs", f"{step}; {rate:.3g} TFLOP/s"],
        ["Peak memory", f"{report['peak_bytes'] / GIB:.2f} GiB, of {holder}"],
        ["Waiting for input", f"{report['input_wait']:.1%} of the time"],
        ["The first gradient's error against float32", "not finite" if error is None else f"{error:.2%}"],
        [
            f"All {report['steps']:,} steps, at this pace",
            str(datetime.timedelta(seconds=round(report["training_seconds"]))),
        ],
        [f"Scoring one input in {report['precision']}", f"{1000 * report['scoring_seconds']:.3g} ms"],
    ]


def _peak_bytes() -> int:
    """Gives the most memory that any device has held. A CPU does not say, so there the process counts."""
    peaks = [(device.memory_stats() or {}).get("peak_bytes_in_use", 0) for device in jax.local_devices()]
    unit = 1 if sys.platform == "darwin" else 1024
    return max(peaks) or unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _gradient_error(trainer: Trainer, inherited: dict[str, Any], loss_factor: float) -> float | None:
    """Gives the distance of the first gradient from that in full float32, as a share of the latter's norm."""
    config = trainer.config
    batch = shard(next(trainer.batches(0)), config.train.accumulate)

    def first_gradient(task: Task, factor: float) -> list[np.ndarray]:
        def gradient(params: Params, batch: Batch) -> Params:
            return mean_gradient(task.loss, params, batch, config.train.freeze, factor)[0]

        on_all = jax.pmap(gradient, DEVICES, in_axes=(None, 0), out_axes=None)
        found = CompiledStep(on_all, f"the gradient in {task.dtype}")(trainer.first_params, batch)
        return jax.tree.leaves(jax.device_get(found))

    ours = first_gradient(trainer.task, loss_factor)
    in_float32 = copy.deepcopy(config)
    in_float32.maniqa.update(dtype="float32", remat=True)
    with jax.default_matmul_precision("highest"):
        exact = first_gradient(make_task(in_float32, **inherited), 1.0)
    squared_error = sum(np.square(a - b, dtype=np.float64).sum() for a, b in zip(ours, exact))
    squared_norm = sum(np.square(b, dtype=np.float64).sum() for b in exact)
    error = float(np.sqrt(squared_error / squared_norm)) if squared_error else 0.0
    return error if np.isfinite(error) else None


def _scoring_seconds(trainer: Trainer) -> float:
    """Times the scoring step on noise, for one window, tile or view. The host's cutting is left out."""
    scoring = steps.scoring(trainer.config, jax.local_devices())
    param_shapes, plane_shapes = scoring.arguments
    params = jax.device_put(trainer.first_params, jax.tree.map(lambda leaf: leaf.sharding, param_shapes))
    rng = np.random.default_rng(0)
    planes = tuple(rng.integers(16, 236, plane.shape, np.uint8) for plane in plane_shapes)
    step = CompiledStep(scoring.function, "the scoring step")
    with cudnn.naming_the_switch(trainer.task.model):
        rounds = timeit.repeat(lambda: np.asarray(step(params, planes)), number=1, repeat=1 + _SCORING_ROUNDS)
    return float(np.median(rounds[1:])) / len(planes[0])
