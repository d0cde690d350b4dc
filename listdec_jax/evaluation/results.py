"""Keeping each evaluation's results in a workdir, and finding them again."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from etils import epath

from listdec_jax.errors import InputError, check_format
from listdec_jax.provenance.evaluation import Results, have_one_scorer, is_current
from listdec_jax.storage import files
from listdec_jax.training.workdir.run_record import run_in

FORMAT_VERSION = 1
_LONGEST_NAME = 120


class Kept(NamedTuple):
    """One evaluation's results, and the workdir from which the paths in them lead."""

    results: Results
    workdir: epath.Path


def results_name(words: list[str], identity: str) -> str:
    """Joins the words that say what was tested into a plain name for a folder."""
    text = "_".join(re.sub(r"[^\w.+]+", "-", word, flags=re.ASCII).strip("-") for word in words)
    return f"{text[:_LONGEST_NAME]}_{identity}"


def keep(workdir: epath.Path, results: Results, scorer_title: str, others: Mapping[str, str]) -> None:
    """Writes `results.json` and the `others`, by their file names, to results/NAME.

    They also go where the latest results are read: the top of the workdir, or scorers/TITLE for a scorer
    that is not its model. A scorer's go to the top too, unless those of a model or another scorer are there.
    """
    folders = [workdir / "results" / results["name"]]
    on_top = files.read_json(workdir / "results.json")
    if scorer_title:
        folders.append(workdir / "scorers" / scorer_title)
    if not scorer_title or not on_top or on_top.get("config", {}).get("eval.scorer") == results["model"]:
        folders.append(workdir)
    for folder in folders:
        for name, text in others.items():
            files.write(folder / name, text)
        files.write_json(folder / "results.json", results)


def read_results(path: files.PathLike) -> Kept:
    """Reads the results of a workdir, or of a scorer's or an evaluation's folder in one."""
    folder = files.resolve(path)
    folder = folder.parent if folder.name == "results.json" else folder
    results = files.read_json(folder / "results.json")
    remedy = f"run `listdec eval --workdir={folder}`"
    if not isinstance(results, dict) or "sets" not in results:
        cause = f"holds no results.json of an evaluation; {remedy}" if folder.is_dir() else "no such folder"
        raise InputError(f"{path}: {cause}")
    check_format(path, results["format_version"], FORMAT_VERSION)
    if "identity" not in results:
        raise InputError(
            f"{path}: its results are from an earlier release, and do not name their lists; {remedy}"
        )
    is_a_workdir = (folder / "results").is_dir() or folder.parent.name not in ("results", "scorers")
    return Kept(results, folder if is_a_workdir else folder.parent.parent)


def with_other_tests(path: files.PathLike) -> list[Kept]:
    """Reads the results in `path`. Unless it names one evaluation, adds that scorer's other ones."""
    latest = read_results(path)
    if _names_one(path, latest):
        return [latest]
    return [
        latest,
        *(kept for kept in _all_kept(latest.workdir) if have_one_scorer(kept.results, latest.results)),
    ]


def current_results(path: files.PathLike) -> list[Kept]:
    """Does the same, but refuses the latest results of a workdir whose run has gone on since."""
    evaluations = with_other_tests(path)
    results, workdir = evaluations[0]
    if not _names_one(path, evaluations[0]) and not is_current(results, run_in(workdir)):
        raise InputError(
            f"{path}: holds no results of its present weights, only of earlier ones, from step "
            f"{results['run']['steps']}; run `listdec eval --workdir={path}`"
        )
    return evaluations


def of_present_weights(workdir: epath.Path) -> list[Kept]:
    """Reads all the evaluations of a workdir that still hold, the latest first."""
    run = run_in(workdir)
    return [kept for kept in _all_kept(workdir) if is_current(kept.results, run)]


def _all_kept(workdir: epath.Path) -> list[Kept]:
    paths = [folder / "results.json" for folder in files.matching(workdir / "results", "*")]
    newest_first = sorted((path for path in paths if path.exists()), key=lambda path: -path.stat().mtime)
    return [Kept(results, workdir) for results in map(files.read_json, newest_first) if results]


def _names_one(path: files.PathLike, kept: Kept) -> bool:
    return kept.results["name"] in files.resolve(path).parts[-2:]
