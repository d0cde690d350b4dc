"""The main job: it builds the datasets, trains a model on them, and evaluates that model."""

import contextlib
from collections.abc import Mapping
from typing import Any

import jax
from etils import epath
from ml_collections import ConfigDict

from listdec_jax import code_digest, files, locks
from listdec_jax.config.check import check_config
from listdec_jax.data.input_pipeline import check_batch
from listdec_jax.data.lists import Lists
from listdec_jax.errors import InputError
from listdec_jax.evaluation.results import Results
from listdec_jax.experiment.datasets import evaluation_datasets, training_datasets
from listdec_jax.experiment.evaluation import evaluate_scorer
from listdec_jax.experiment.run_settings import stored_config, with_own_settings
from listdec_jax.experiment.seen_clips import clips_of
from listdec_jax.plugins import is_users
from listdec_jax.progress import warn
from listdec_jax.training import loop
from listdec_jax.training.freezing import trained_part
from listdec_jax.training.memory import memory_of, task_that_fits
from listdec_jax.training.tasks import make_task
from listdec_jax.training.workdir import legacy
from listdec_jax.training.workdir.run_record import check_code, claim_workdir, read_record, steps_done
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
            _check_training(config, workdir)
            evaluation_datasets(config, workdir)  # a bad test clip should not wait for the training
            _train(config, workdir)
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
        _check_training(config, workdir)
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


def _check_training(config: ConfigDict, workdir: epath.Path) -> None:
    """Refuses a faulty batch, model, loss or `train.freeze` now, and not after the datasets are built."""
    if steps_done(workdir) < config.train.steps:
        check_batch(config)
    if is_users(config.model) or config.loss.function or config.loss.options:
        make_task(config).check()
    if config.train.freeze:
        shapes = jax.eval_shape(make_task(config).model.initial_params, jax.random.key(0))
        trained_part(shapes, config.train.freeze)


def _train(config: ConfigDict, workdir: epath.Path) -> None:
    datasets = training_datasets(config, workdir)
    earlier = read_record(workdir)
    inherited = legacy.inherited_settings(earlier) if earlier else _inherited_settings(config)
    aliases = [dataset.aliases for dataset in datasets]
    record = claim_workdir(workdir, earlier, config, aliases, inherited, lambda: clips_of(datasets))
    if (done := steps_done(workdir)) > config.train.steps:
        warn(f"{workdir} has {done} steps already; for {config.train.steps}, choose another workdir")

    folders = [dataset.prepare() for dataset in datasets]
    device = jax.local_devices()[0]
    task = task_that_fits(config, device, jax.device_count(), memory_of(device), **inherited)
    loop.train(task, config, workdir, record, Lists(folders, "train"), Lists(folders, "validation"))


def _inherited_settings(config: ConfigDict) -> dict[str, Any]:
    """Returns the model's settings that come with the pretrained weights. Refuses weights that do not fit."""
    if not config.train.init:
        return {}
    model = make_task(config).model
    fitted, _ = pretrained_part(model, config.train.init, config.train.download)
    return {} if fitted == model else {"vit_epsilon": fitted.vit_epsilon}
