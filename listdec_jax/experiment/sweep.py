"""Running a sweep. Finished trainings and evaluated lists are kept, so the same command resumes it."""

import re
from typing import NamedTuple

from etils import epath

from listdec_jax import files
from listdec_jax.config.check import check_config
from listdec_jax.errors import InputError
from listdec_jax.evaluation.evaluate import read_record
from listdec_jax.evaluation.metrics import Decision
from listdec_jax.evaluation.papers.claims import Evidence, judge_claims
from listdec_jax.evaluation.papers.methods import METHODS, published_windows
from listdec_jax.evaluation.papers.tables import Result, Row, compare, plot, published_tables
from listdec_jax.evaluation.sweep import Run, Sweep
from listdec_jax.experiment import job
from listdec_jax.plots import figure_png
from listdec_jax.progress import progress
from listdec_jax.scoring.load import load_scorer
from listdec_jax.tables import Table, markdown, to_csv


class _Outcome(NamedTuple):
    result: Result
    decisions: list[dict[str, dict]]  # of each list, by the number of its candidates
    lists: str  # the name of the dataset


def run_sweep(sweep: Sweep, folder: files.PathLike) -> dict[str, Table]:
    """Writes the tables as Markdown, CSV files and plots, with verdicts on the claims, and returns them."""
    workdir = files.resolve(folder)
    sweep.base.data.dir = sweep.base.data.dir or str(workdir / "data")
    tables = published_tables(_own_methods(sweep))
    outcomes = _run_all(sweep, [row for rows in tables.values() for row in rows], workdir)

    def outcomes_of(row: Row) -> list[_Outcome]:
        return [outcomes[run.training, run.evaluation] for run in sweep.runs(row)]

    def results_of(row: Row) -> list[Result]:
        return [outcome.result for outcome in outcomes_of(row)]

    def evidence_of(row: Row) -> Evidence | None:
        found = outcomes_of(row)
        lists = (decisions for outcome in found for decisions in outcome.decisions)
        decisions = [Decision(**decisions[row["candidates"]]) for decisions in lists]
        return Evidence(decisions, found[0].lists) if found else None

    compared = {title: compare(rows, results_of, sweep.intervals) for title, rows in tables.items()}
    for title, table in compared.items():
        name = re.sub(r"\W+", "-", title.lower())
        files.write(workdir / "tables" / f"{name}.csv", to_csv(table))
        files.write(workdir / "tables" / f"{name}.png", figure_png(plot(title, tables[title], results_of)))
    files.write(workdir / "tables.md", as_markdown(compared))
    files.write(workdir / "claims.md", as_markdown({"The papers' claims": judge_claims(evidence_of)}))
    return compared


def as_markdown(tables: dict[str, Table]) -> str:
    return "\n".join(f"## {title}\n\n{markdown(table)}\n" for title, table in tables.items())


def _own_methods(sweep: Sweep) -> list[str]:
    """Gives the names of the user's own methods, which become the names of folders."""
    own = [name for name in sweep.methods if name not in METHODS]
    for name in own:
        if not sweep.methods[name] or not re.fullmatch(r"\w[\w .-]*", name):
            raise InputError(
                f"unknown method {name}; your own needs a plain name, and changes such as eval.scorer"
            )
    return own


def _run_all(sweep: Sweep, rows: list[Row], workdir: epath.Path) -> dict[tuple[str, str], _Outcome]:
    """Does each run once, in the order of the sweep's methods, although several rows may share it."""
    in_order = [row for method in sweep.methods for row in rows if row["method"] == method]
    planned = {(run.training, run.evaluation): run for row in in_order for run in sweep.runs(row)}
    # A bad setting or a missing extra should not wait until hours in.
    for run in planned.values():
        check_config(run.config)
        if run.config.eval.scorer:
            load_scorer(run.config.eval.scorer, download=sweep.base.train.download)
    return {key: _run(run, workdir / run.training) for key, run in progress(planned.items(), "sweep", "run")}


def _run(run: Run, workdir: epath.Path) -> _Outcome:
    if not run.config.eval.scorer:
        job.train(run.config, workdir)
    results, evidence = job.evaluate_sets(run.config, workdir)
    (result,) = results.values()
    ((lists, records),) = evidence.values()
    published = published_windows(run.method, run.config)
    result["training_share"] = published and run.config.train.steps * run.config.train.batch_size / published
    decisions = [read_record(records, index)["decisions"] for index in range(len(lists))]
    return _Outcome(result, decisions, records.name)
