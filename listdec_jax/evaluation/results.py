"""Keeping each evaluation's results in a workdir, and finding them again."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from etils import epath

from listdec_jax import files
from listdec_jax.errors import InputError, check_format

Results = dict[str, Any]  # the contents of results.json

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
    if latest.results["name"] in files.resolve(path).parts[-2:]:
        return [latest]
    kept = (
        files.read_json(folder / "results.json") for folder in files.matching(latest.workdir / "results", "*")
    )
    same = [results for results in kept if results and results["scorer"] == latest.results["scorer"]]
    return [latest, *(Kept(results, latest.workdir) for results in same)]
