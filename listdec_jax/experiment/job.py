"""The main job: it builds the datasets, trains a model on them, and evaluates that model."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import jax
from etils import epath
from ml_collections import ConfigDict

from listdec_jax import user_code
from listdec_jax.config.check import check_config
from listdec_jax.errors import InputError
from listdec_jax.evaluation.results import Results
from listdec_jax.experiment.datasets import evaluation_datasets, training_datasets
from listdec_jax.experiment.evaluation import evaluate_scorer
from listdec_jax.experiment.stored_config import stored_config, with_own_settings
from listdec_jax.experiment.training import check_training, train_workdir
from listdec_jax.storage import files, locks
from listdec_jax.training.workdir.run_record import steps_done


def train_and_evaluate(
    config: ConfigDict, workdir: files.PathLike, *, network: Any = None, trust: bool = False
) -> Results:
    """Runs the whole job, or resumes it. If `eval.scorer` is set, it evaluates that and trains nothing.

    Args:
      config: The settings, from `load_config` or `default_config`.
      workdir: The folder, local or in a bucket, that gets the checkpoints, the model, `results.json` and
        `report.html`.
      network: The class of an `eval.scorer` that is a model of your own, if the config does not give it.
      trust: Whether to run the code that such a model has saved instead.

    Returns:
      The contents of `results.json`.
    """
    check_config(config)
    workdir = files.resolve(workdir)
    with _owning(workdir):
        if not config.eval.scorer:
            check_training(config, steps_done(workdir))
            evaluation_datasets(config, workdir)  # a bad test clip should not wait for the training
            train_workdir(config, workdir)
            return evaluate_workdir(config, workdir)
        return evaluate_workdir(config, workdir, network=network, trust=trust)


def build(config: ConfigDict, workdir: files.PathLike) -> list[str]:
    """Builds the datasets that `train_and_evaluate` would use, and returns their folders."""
    check_config(config)
    workdir = files.resolve(workdir)
    with user_code.as_first_loaded():
        datasets = [] if config.eval.scorer else training_datasets(config, workdir)
        datasets += evaluation_datasets(config, workdir)
        return [dataset.prepare() for dataset in datasets]


def train(config: ConfigDict, workdir: files.PathLike) -> None:
    """Builds the training sets if need be, trains or resumes, and leaves the model in `workdir`/model."""
    check_config(config)
    workdir = files.resolve(workdir)
    with _owning(workdir):
        check_training(config, steps_done(workdir))
        train_workdir(config, workdir)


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
      trust: Whether to run the code that the workdir or the model names.

    Returns:
      The contents of `results.json`.
    """
    workdir, overrides = files.resolve(workdir), overrides or {}
    names_the_model = config is not None or "model" in overrides
    if config is None:
        config = stored_config(workdir, overrides, trust)
    network = user_code.class_to_run(network, config.model if names_the_model else None, trust)
    check_config(config)
    with _owning(workdir):
        if not config.eval.scorer:
            if not epath.Path(workdir, "model", "model.json").exists():
                remedy = "run `listdec train` first, which also makes a lost model again"
                raise InputError(f"{workdir}: holds no trained model in model/model.json; {remedy}")
            config = with_own_settings(config, workdir, overrides, trust)
        return evaluate_scorer(config, workdir, network, trust)


@contextlib.contextmanager
def _owning(workdir: epath.Path) -> Iterator[None]:
    """Keeps other jobs out of the workdir, and edits of the user's files out of this job."""
    lock = locks.owning(workdir) if jax.process_index() == 0 else contextlib.nullcontext()  # for all hosts
    with lock, user_code.as_first_loaded():
        yield
