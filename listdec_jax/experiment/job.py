"""The main job: build, train, evaluate."""

from typing import Any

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
from listdec_jax.evaluation.targets import frame_targets
from listdec_jax.experiment.datasets import evaluation_datasets, training_datasets
from listdec_jax.plugins import is_users
from listdec_jax.progress import warn
from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.load import load_scorer, scorer_digest, scorer_title
from listdec_jax.scoring.sampled import SampledScorer
from listdec_jax.scoring.windows import WindowScorer
from listdec_jax.training import loop
from listdec_jax.training.freezing import trained_part
from listdec_jax.training.recovery import read_history
from listdec_jax.training.run_record import claim_workdir, read_record
from listdec_jax.training.task import make_task
from listdec_jax.weights.pretrained import pretrained_part
from listdec_jax.weights.saved import DamagedModel

RESULTS_VERSION = 1


def train_and_evaluate(config: ConfigDict, workdir: files.PathLike) -> dict[str, Any]:
    """Runs or resumes the whole job. Writes results.json and report.html, and returns the results."""
    check_config(config)
    check_batch(config)
    evaluation_datasets(config, files.resolve(workdir))  # a bad test clip should not wait for the training
    if not config.eval.scorer:
        train(config, workdir)
    return evaluate_workdir(config, workdir)


def build(config: ConfigDict, workdir: files.PathLike) -> list[str]:
    """Returns the datasets' folders."""
    check_config(config)
    workdir = files.resolve(workdir)
    return [
        dataset.prepare()
        for dataset in training_datasets(config, workdir) + evaluation_datasets(config, workdir)
    ]


def train(config: ConfigDict, workdir: files.PathLike) -> None:
    check_config(config)
    check_batch(config)
    root = files.resolve(workdir)
    if is_users(config.model) or config.loss.function or config.loss.options:
        make_task(config).check()
    if config.train.freeze:  # a mistyped part should not wait for the datasets
        trained_part(
            jax.eval_shape(make_task(config).model.initial_params, jax.random.key(0)), config.train.freeze
        )
    datasets = training_datasets(config, root)
    record = read_record(root)
    inherited = record.get("inherited", {}) if record else _inherited(config)
    record = claim_workdir(root, record, config, [dataset.aliases for dataset in datasets], inherited)
    folders = [dataset.prepare() for dataset in datasets]
    task = make_task(config, **inherited)
    loop.train(task, config, root, record, Lists(folders, "train"), Lists(folders, "validation"))


def _inherited(config: ConfigDict) -> dict[str, Any]:
    """The settings that come with the pretrained weights, which are refused now if they do not fit."""
    if not config.train.init:
        return {}
    model = make_task(config).model
    fitted, _ = pretrained_part(model, config.train.init, config.train.download)
    return {} if fitted == model else {"vit_epsilon": fitted.vit_epsilon}


def evaluate_workdir(config: ConfigDict, workdir: files.PathLike) -> dict[str, Any]:
    """Evaluates the workdir's model, or else `eval.scorer`."""
    root, name = files.resolve(workdir), config.eval.scorer
    sets, evidence = evaluate_sets(config, root)
    if not config.data.sources and not name:
        warn("the sample clips' splits share a source video, so these figures only show that the job works")
    results = {
        "format_version": RESULTS_VERSION,
        "model": described(config)["eval.scorer" if name else "model"],
        "split": config.eval.split,
        "sets": sets,
        "config": described(config),
    }
    if jax.process_index() == 0:
        history = [] if name else read_history(root)
        examples = {title: illustrate(*parts) for title, parts in evidence.items()}
        report = render_report(results, history, examples)
        for folder in results_folders(config, root):
            files.write_json(folder / "results.json", results)
            files.write(folder / "report.html", report)
    return results


def results_folders(config: ConfigDict, workdir: epath.Path) -> list[epath.Path]:
    """Gives the folders for this evaluation's `results.json` and `report.html`.

    A scorer other than the workdir's model has a folder of its own. Its results also go to the top of
    the workdir, unless those of a model or of another scorer are there.
    """
    if not config.eval.scorer:
        return [workdir]
    own = workdir / "scorers" / (scorer_title(config.eval.scorer) + "-sampled" * config.eval.sampled)
    on_top = files.read_json(workdir / "results.json")
    is_free = (
        on_top is None or on_top.get("config", {}).get("eval.scorer") == described(config)["eval.scorer"]
    )
    return [own, workdir] if is_free else [own]


def evaluate_sets(
    config: ConfigDict, workdir: epath.Path
) -> tuple[dict[str, Any], dict[str, tuple[Lists, epath.Path]]]:
    """Each test set's result; and its lists with the folder of their records."""
    check_config(config)
    name = config.eval.scorer
    scorer = _scorer(config, workdir)
    window = window_of(config)

    def assess(candidate_list: CandidateList) -> Record:
        targets = frame_targets(candidate_list, config.label, window)
        return judge(candidate_list, scorer, config.eval.validate, targets)

    settings = [scorer_digest(name or workdir), described(config.eval), described(config.label), window]
    records = workdir / "evaluation" / fingerprint(scorer, settings)
    sets, evidence = {}, {}
    for dataset in evaluation_datasets(config, workdir):
        lists = dataset.lists(config.eval.split, config.eval.short_lists)
        folder = records / f"{dataset.name}-{dataset.fingerprint}"
        sets[dataset.title] = evaluate(dataset.title, lists, assess, folder)
        if not isinstance(scorer, WindowScorer | SampledScorer):
            sets[dataset.title]["r2"] = None  # its scores are not on the labels' scale
        evidence[dataset.title] = lists, folder
    return sets, evidence


def _scorer(config: ConfigDict, workdir: epath.Path) -> Scorer:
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
