"""The job's last stage: it evaluates a scorer on the test sets, and keeps the results."""

import os
from typing import Any

import jax
from etils import epath
from ml_collections import ConfigDict

from listdec_jax.config.defaults import described, window_of
from listdec_jax.data.lists import CandidateList, Lists
from listdec_jax.errors import InputError
from listdec_jax.evaluation.evaluate import evaluate, lists_table
from listdec_jax.evaluation.fingerprint import fingerprint
from listdec_jax.evaluation.lists import Record, judge
from listdec_jax.evaluation.report import illustrate, render_report
from listdec_jax.evaluation.results import FORMAT_VERSION, Results, keep, results_name
from listdec_jax.evaluation.tables import seen_clips_warning
from listdec_jax.evaluation.targets import target_maps
from listdec_jax.experiment import legacy
from listdec_jax.experiment.datasets import Dataset, clips_of, evaluation_datasets
from listdec_jax.output.progress import warn
from listdec_jax.output.tables import to_csv
from listdec_jax.provenance import lineage
from listdec_jax.provenance.evaluation import scorer_identity
from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.batching import settled
from listdec_jax.scoring.load import has_weights, load_scorer, model_folder, scorer_digest, scorer_title
from listdec_jax.scoring.windows import WindowScorer
from listdec_jax.storage import files
from listdec_jax.training.workdir.recovery import read_history
from listdec_jax.training.workdir.run_record import read_record, run_in
from listdec_jax.weights.saved import DamagedModel


def evaluate_scorer(config: ConfigDict, workdir: epath.Path, network: Any, trust: bool) -> Results:
    """Evaluates `eval.scorer`, or else the workdir's model. Writes and returns the results."""
    name = config.eval.scorer or workdir
    scorer = _load(config, name, network, trust)
    windows = windows_of(scorer)
    datasets = evaluation_datasets(config, workdir)
    is_own_model = not config.eval.scorer
    if is_own_model and not config.data.sources:
        warn("the sample clips' splits share a source video, so these figures only show that the job works")

    settings = described(config)
    precision = settled(config.eval.precision)
    scoring = scorer_identity(scorer_digest(name, network), settings | {"eval.precision": precision})
    window = windows["size"] if windows and is_own_model else window_of(config)
    judging = [
        scoring,
        config.eval.validate,
        config.eval.short_lists,
        config.eval.split,
        described(config.label),
        window,
    ]

    def assess(candidate_list: CandidateList) -> Record:
        labels = target_maps(candidate_list, config.label, window)
        return judge(candidate_list, scorer, with_validation=config.eval.validate, labels=labels)

    sets = {}
    evidence: dict[str, tuple[Lists, epath.Path]] = {}
    for dataset in datasets:
        lists = dataset.lists(config.eval.split, config.eval.short_lists)
        key = fingerprint(name, judging, lambda lists=lists: _sample_scores(scorer, lists[0]))  # type: ignore[misc]
        folder = workdir / "evaluation" / key / f"{dataset.name}-{dataset.fingerprint}"
        result = evaluate(dataset.title, lists, assess, folder)
        if not scorer.predicts_labels:
            result["r2"] = result["window_r2"] = None  # unlike a correlation, it needs the labels' scale
        places = {"dataset": _relative(dataset.folder, workdir), "records": _relative(folder, workdir)}
        sets[dataset.title] = {"description": dataset.description, **places, **result}
        evidence[dataset.title] = lists, folder

    saved_in = model_folder(name) if has_weights(name) else None
    run = run_in(saved_in.parent) if saved_in and saved_in.name == "model" else None
    if run and is_own_model:
        settings["train.steps"] = run["steps"]
    sampling = f"-budget{config.eval.budget}" if config.eval.budget else "-sampled" * config.eval.sampled
    title = "" if is_own_model else scorer_title(name) + sampling
    identity = files.short_hash({title: result["records"] for title, result in sets.items()})
    subject = title or (f"step{run['model_step']}" if run else "model") + sampling
    results = {
        "format_version": FORMAT_VERSION,
        "name": results_name(
            [subject, config.eval.split, *(dataset.description for dataset in datasets)], identity
        ),
        "identity": identity,
        "model": settings["model" if is_own_model else "eval.scorer"],
        "scorer": scoring,
        "run": run,
        "windows": windows,
        "precision": precision,
        "split": config.eval.split,
        "seen_clips": _seen_clips(saved_in, datasets, config) if saved_in else None,
        "sets": sets,
        "config": settings,
    }
    if warning := seen_clips_warning(results):
        warn(warning)
    if jax.process_index() == 0:
        examples = {
            title: illustrate(lists, folder, sets[title]["wrong_lists"])
            for title, (lists, folder) in evidence.items()
        }
        report = render_report(results, read_history(workdir) if is_own_model else [], examples)
        table = lists_table({title: (folder, len(lists)) for title, (lists, folder) in evidence.items()})
        keep(workdir, results, title, {"report.html": report, "lists.csv": to_csv(table)})
    return results


def _load(config: ConfigDict, name: Any, network: Any, trust: bool) -> Scorer:
    settings = config.eval
    options = {
        "network": network,
        "trust": trust,
        "sampled": settings.sampled,
        "budget": settings.budget,
        "download": config.train.download,
    }
    try:
        return load_scorer(name, settings.stride or None, settings.precision, **options)
    except DamagedModel as error:
        if settings.scorer:
            raise
        raise InputError(f"{error}; run `listdec train` first, which also makes a lost model again") from None


def windows_of(scorer: Scorer) -> dict[str, int] | None:
    """Says where the windows of a window network lie."""
    exact = getattr(scorer, "exact", scorer)
    if not isinstance(exact, WindowScorer):
        return None
    return {"size": exact.model.window, "stride": exact.stride, "offset": exact.model.window_offset}


def _sample_scores(scorer: Scorer, candidate_list: CandidateList) -> Any:
    frames = [candidate_list.frame(member) for member in candidate_list.decodable[:2]]
    return scorer.score(frames, candidate_list.shown_previous)


def _seen_clips(
    folder: epath.Path, datasets: list[Dataset], config: ConfigDict
) -> list[dict[str, str]] | None:
    """Lists the tested clips that the model in `folder` has seen. Returns None if its clips are not known."""
    trained = lineage.of_model(folder)
    if not trained and folder.name == "model" and read_record(folder.parent):
        trained = legacy.trained_clips(folder.parent, config.data.dir)
        if not trained:
            warn(f"{folder.parent}: its training clips are not recorded, so the test's may be among them")
    return lineage.seen_clips(trained, clips_of(datasets), folder.name == "model") if trained else None


def _relative(path: epath.Path, workdir: epath.Path) -> str:
    """Writes a path as it is seen from the workdir, so that the two can move together."""
    if not files.is_remote(path) and not files.is_remote(workdir):
        return os.path.relpath(os.path.realpath(path), os.path.realpath(workdir))
    return str(path).removeprefix(f"{workdir}/")
