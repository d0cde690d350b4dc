"""The main job: it builds the datasets, trains a model on them, and evaluates that model."""

from typing import Any, NamedTuple

import jax
from etils import epath
from ml_collections import ConfigDict

from listdec_jax import files
from listdec_jax.config.check import check_config
from listdec_jax.config.defaults import described, window_of
from listdec_jax.data.input_pipeline import check_batch
from listdec_jax.data.lists import CandidateList, Lists
from listdec_jax.errors import InputError
from listdec_jax.evaluation.evaluate import evaluate
from listdec_jax.evaluation.fingerprint import fingerprint
from listdec_jax.evaluation.lists import Record, judge
from listdec_jax.evaluation.report import illustrate, render_report
from listdec_jax.evaluation.targets import target_maps
from listdec_jax.experiment.datasets import evaluation_datasets, training_datasets
from listdec_jax.plugins import is_users
from listdec_jax.progress import warn
from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.load import load_scorer, scorer_digest, scorer_title
from listdec_jax.training import loop
from listdec_jax.training.freezing import trained_part
from listdec_jax.training.tasks import make_task
from listdec_jax.training.workdir.recovery import read_history
from listdec_jax.training.workdir.run_record import claim_workdir, read_record
from listdec_jax.weights.pretrained import pretrained_part
from listdec_jax.weights.saved import DamagedModel

RESULTS_VERSION = 1


def train_and_evaluate(config: ConfigDict, workdir: files.PathLike) -> dict[str, Any]:
    """Runs the whole job, or resumes it. If `eval.scorer` is set, it evaluates that and trains nothing.

    Args:
      config: The settings, from `load_config` or `default_config`.
      workdir: The folder, local or in a bucket, that gets the checkpoints, the model, `results.json` and
        `report.html`.

    Returns:
      The contents of `results.json`.
    """
    check_config(config)
    check_batch(config)
    evaluation_datasets(config, files.resolve(workdir))  # a bad test clip should not wait for the training
    if not config.eval.scorer:
        train(config, workdir)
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
    check_batch(config)
    _check_task(config)
    workdir = files.resolve(workdir)
    datasets = training_datasets(config, workdir)

    earlier = read_record(workdir)
    inherited = earlier.get("inherited", {}) if earlier else _inherited_settings(config)
    record = claim_workdir(workdir, earlier, config, [dataset.aliases for dataset in datasets], inherited)

    folders = [dataset.prepare() for dataset in datasets]
    task = make_task(config, **inherited)
    loop.train(task, config, workdir, record, Lists(folders, "train"), Lists(folders, "validation"))


def _check_task(config: ConfigDict) -> None:
    """Refuses a faulty model, loss or `train.freeze` now, and not after the datasets are built."""
    if is_users(config.model) or config.loss.function or config.loss.options:
        make_task(config).check()
    if config.train.freeze:
        shapes = jax.eval_shape(make_task(config).model.initial_params, jax.random.key(0))
        trained_part(shapes, config.train.freeze)


def _inherited_settings(config: ConfigDict) -> dict[str, Any]:
    """Returns the model's settings that come with the pretrained weights. Refuses weights that do not fit."""
    if not config.train.init:
        return {}
    model = make_task(config).model
    fitted, _ = pretrained_part(model, config.train.init, config.train.download)
    return {} if fitted == model else {"vit_epsilon": fitted.vit_epsilon}


def evaluate_workdir(config: ConfigDict, workdir: files.PathLike) -> dict[str, Any]:
    """Evaluates `eval.scorer`, or else the workdir's model. Writes the results and the report.

    Returns the contents of `results.json`.
    """
    workdir = files.resolve(workdir)
    sets, records = evaluate_sets(config, workdir)
    is_own_model = not config.eval.scorer
    if is_own_model and not config.data.sources:
        warn("the sample clips' splits share a source video, so these figures only show that the job works")
    settings = described(config)
    results = {
        "format_version": RESULTS_VERSION,
        "model": settings["model" if is_own_model else "eval.scorer"],
        "split": config.eval.split,
        "sets": sets,
        "config": settings,
    }
    if jax.process_index() == 0:
        history = read_history(workdir) if is_own_model else []
        examples = {title: illustrate(lists, folder) for title, (lists, folder) in records.items()}
        report = render_report(results, history, examples)
        for folder in results_folders(config, workdir):
            files.write_json(folder / "results.json", results)
            files.write(folder / "report.html", report)
    return results


def results_folders(config: ConfigDict, workdir: epath.Path) -> list[epath.Path]:
    """Returns the folders for this evaluation's `results.json` and `report.html`.

    A scorer other than the workdir's model has a folder of its own. Its results also go to the top of
    the workdir, unless those of a model or of another scorer are there.
    """
    if not config.eval.scorer:
        return [workdir]
    suffix = "-sampled" if config.eval.sampled else ""
    own = workdir / "scorers" / (scorer_title(config.eval.scorer) + suffix)
    on_top = files.read_json(workdir / "results.json")
    if on_top is None:
        return [own, workdir]
    is_same_scorer = on_top.get("config", {}).get("eval.scorer") == described(config)["eval.scorer"]
    return [own, workdir] if is_same_scorer else [own]


class SetRecords(NamedTuple):
    """A test set's lists, and the folder that holds the record of each."""

    lists: Lists
    folder: epath.Path


def evaluate_sets(config: ConfigDict, workdir: epath.Path) -> tuple[dict[str, Any], dict[str, SetRecords]]:
    """Evaluates the scorer on each test set. Returns the sets' results, and their records, both by title."""
    check_config(config)
    scorer = _scorer_to_evaluate(config, workdir)
    window = window_of(config)

    def assess(candidate_list: CandidateList) -> Record:
        labels = target_maps(candidate_list, config.label, window)
        return judge(candidate_list, scorer, with_validation=config.eval.validate, labels=labels)

    digest = scorer_digest(config.eval.scorer or workdir)
    settings = [digest, described(config.eval), described(config.label), window]
    scorers_folder = workdir / "evaluation" / fingerprint(scorer, settings)
    results = {}
    records = {}
    for dataset in evaluation_datasets(config, workdir):
        lists = dataset.lists(config.eval.split, config.eval.short_lists)
        folder = scorers_folder / f"{dataset.name}-{dataset.fingerprint}"
        result = evaluate(dataset.title, lists, assess, folder)
        if not scorer.predicts_labels:
            result["r2"] = result["window_r2"] = (
                None  # unlike a correlation, it needs scores on the labels' scale
            )
        results[dataset.title] = result
        records[dataset.title] = SetRecords(lists, folder)
    return results, records


def _scorer_to_evaluate(config: ConfigDict, workdir: epath.Path) -> Scorer:
    """Loads `eval.scorer`, or else the workdir's model."""
    options = {
        "stride": config.eval.stride or None,
        "precision": config.eval.precision,
        "sampled": config.eval.sampled,
        "download": config.train.download,
    }
    if config.eval.scorer:
        network = config.model if is_users(config.model) else None
        return load_scorer(config.eval.scorer, network=network, **options)
    remedy = "run `listdec train` first, which also makes a lost model again"
    if not (workdir / "model" / "model.json").exists():
        raise InputError(f"{workdir}: holds no trained model in model/model.json; {remedy}")
    try:
        return load_scorer(workdir, network=config.model, **options)
    except DamagedModel as error:
        raise InputError(f"{error}; {remedy}") from None
