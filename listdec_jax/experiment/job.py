"""The main job: it builds the datasets, trains a model on them, and evaluates that model."""

import contextlib
import copy
import functools
import sys
from collections.abc import Mapping
from typing import Any

import jax
from etils import epath
from ml_collections import ConfigDict

from listdec_jax import code_digest, files, locks
from listdec_jax.compilation import cache
from listdec_jax.config.check import check_config
from listdec_jax.data.input_pipeline import check_batch
from listdec_jax.data.lists import Lists
from listdec_jax.errors import InputError
from listdec_jax.evaluation.results import Results
from listdec_jax.experiment.datasets import Dataset, evaluation_datasets, training_datasets
from listdec_jax.experiment.evaluation import evaluate_scorer
from listdec_jax.experiment.run_settings import stored_config, with_own_settings
from listdec_jax.experiment.seen_clips import clips_of
from listdec_jax.models import cudnn
from listdec_jax.plugins import is_users
from listdec_jax.progress import warn
from listdec_jax.training import loop
from listdec_jax.training.freezing import trained_part
from listdec_jax.training.memory import memory_of, task_that_fits
from listdec_jax.training.tasks import make_task
from listdec_jax.training.trainer import Trainer
from listdec_jax.training.trial import Plan, plan_by_trial
from listdec_jax.training.workdir import legacy
from listdec_jax.training.workdir.run_record import Record, check_code, claim_workdir, read_record, steps_done
from listdec_jax.weights.pretrained import pretrained_part


def train_and_evaluate(config: ConfigDict, workdir: files.PathLike) -> Results:
    """Runs the whole job, or resumes it. If `eval.scorer` is set, it evaluates that and trains nothing.

    Args:
      config: The settings, from `load_config` or `default_config`.
      workdir: The folder, local or in a bucket, that gets the checkpoints, the model, `results.json` and
        `report.html`.

    Returns:
      The contents of `results.json`.
    """
    check_config(config)
    workdir = files.resolve(workdir)
    with _owning(workdir):
        if not config.eval.scorer:
            check_training(config, steps_done(workdir))
            evaluation_datasets(config, workdir)  # a bad test clip should not wait for the training
            config = _train(config, workdir)
        return evaluate_workdir(config, workdir)


def build(config: ConfigDict, workdir: files.PathLike) -> list[str]:
    """Builds the datasets that `train_and_evaluate` would use, and returns their folders."""
    check_config(config)
    workdir = files.resolve(workdir)
    datasets = [] if config.eval.scorer else training_datasets(config, workdir)
    datasets += evaluation_datasets(config, workdir)
    return [dataset.prepare() for dataset in datasets]


def train(config: ConfigDict, workdir: files.PathLike) -> None:
    """Builds the training sets if need be, trains or resumes, and leaves the model in `workdir`/model."""
    check_config(config)
    workdir = files.resolve(workdir)
    with _owning(workdir):
        check_training(config, steps_done(workdir))
        _train(config, workdir)


def evaluate_workdir(
    config: ConfigDict | None,
    workdir: files.PathLike,
    overrides: Mapping[str, Any] | None = None,
    network: Any = None,
    trust: bool = False,
) -> Results:
    """Evaluates `eval.scorer`, or else the workdir's model under the settings of its run.

    Args:
      config: Gives the test data and the `eval` keys. None stands for those that the workdir holds.
      workdir: The run's folder.
      overrides: The keys that a command line has set. A `config` has them already.
      network: The class of a user's model, if the config does not give it.
      trust: Whether to run the code that such a model has saved instead.

    Returns:
      The contents of `results.json`.
    """
    workdir = files.resolve(workdir)
    if config is None:
        config = stored_config(workdir, overrides or {})
    elif is_users(config.model):
        network = network or config.model
    check_config(config)
    with _owning(workdir):
        if not config.eval.scorer:
            if not epath.Path(workdir, "model", "model.json").exists():
                remedy = "run `listdec train` first, which also makes a lost model again"
                raise InputError(f"{workdir}: holds no trained model in model/model.json; {remedy}")
            record = read_record(workdir)
            if network and record and "model" in record.get("code", {}):
                remedy = f"`listdec eval --workdir={workdir} --trust` uses the code that the model has saved"
                check_code(workdir, record, "model", code_digest.of_component(network), remedy)
            config = with_own_settings(config, workdir, overrides or {})
        return evaluate_scorer(config, workdir, network, trust)


def _owning(workdir: epath.Path) -> contextlib.AbstractContextManager[None]:
    """Keeps other jobs out of the workdir. The first host does so for all."""
    return locks.owning(workdir) if jax.process_index() == 0 else contextlib.nullcontext()


def check_training(config: ConfigDict, done: int = 0) -> None:
    """Refuses a faulty batch, model, loss or `train.freeze` now, and not after the datasets are built."""
    if config.train.minutes or done < config.train.steps:
        check_batch(config)
    if is_users(config.model) or config.loss.function or config.loss.options:
        make_task(config).check()
    if config.train.freeze:
        shapes = jax.eval_shape(lambda: make_task(config).model.initial_params(jax.random.key(0)))
        trained_part(shapes, config.train.freeze)


def _train(config: ConfigDict, workdir: epath.Path) -> ConfigDict:
    """Trains, and returns the config with the `train.steps` that a budget of time has come to."""
    datasets = training_datasets(config, workdir)
    earlier = read_record(workdir)
    aliases = [dataset.aliases for dataset in datasets]
    clips = functools.cache(lambda: clips_of(datasets))
    plan = Plan(**earlier["plan"]) if earlier and earlier.get("plan") else None

    def claim() -> tuple[ConfigDict, Record]:
        planned = copy.deepcopy(config)
        if plan and config.train.minutes:
            planned.train.steps = plan.steps(config.train.minutes)
        return planned, claim_workdir(
            workdir, earlier, planned, aliases, inherited, clips, plan and plan._asdict()
        )

    inherited = legacy.inherited_settings(earlier) if earlier else inherited_settings(config)
    planned, record = claim()
    trainer = make_trainer(config, datasets, inherited)
    with cache.keeping_all(), cudnn.naming_the_switch(trainer.task.model):
        if config.train.minutes and not plan:
            plan = plan_by_trial(trainer)
            planned, record = claim()
            pace = f"at {plan.step_seconds:.3g} s a step, train.minutes={config.train.minutes:g}"
            print(f"listdec: {pace} gives {planned.train.steps} steps", file=sys.stderr)
        if (done := steps_done(workdir)) > planned.train.steps:
            warn(f"{workdir} has {done} steps already; for {planned.train.steps}, choose another workdir")
        loop.train(trainer, planned.train, workdir, record)
    return planned


def make_trainer(config: ConfigDict, datasets: list[Dataset], inherited: dict[str, Any]) -> Trainer:
    """Builds the training sets if need be, and sets the task up for the devices at hand."""
    folders = [dataset.prepare() for dataset in datasets]
    device = jax.local_devices()[0]
    task = task_that_fits(config, device, jax.device_count(), memory_of(device), **inherited)
    return Trainer(task, config, Lists(folders, "train"), Lists(folders, "validation"))


def inherited_settings(config: ConfigDict) -> dict[str, Any]:
    """Returns the model's settings that come with the pretrained weights. Refuses weights that do not fit."""
    if not config.train.init:
        return {}
    model = make_task(config).model
    fitted, _ = pretrained_part(model, config.train.init, config.train.download)
    return {} if fitted == model else {"vit_epsilon": fitted.vit_epsilon}
