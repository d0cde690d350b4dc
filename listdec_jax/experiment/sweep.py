"""Running a sweep. Finished trainings and evaluated lists are kept, so the same command resumes it."""

import re
from collections.abc import Collection
from typing import Any

from etils import epath

from listdec_jax import user_code
from listdec_jax.config.check import check_config
from listdec_jax.errors import InputError, suggestion
from listdec_jax.evaluation.compare.methods import compare_evaluations
from listdec_jax.evaluation.papers.claims import judge_claims
from listdec_jax.evaluation.papers.methods import METHODS, is_test, published_windows
from listdec_jax.evaluation.papers.tables import Result, Row, compare, plot, published_tables
from listdec_jax.evaluation.results import Kept, Results, of_present_weights
from listdec_jax.evaluation.sweep import Run, Sweep
from listdec_jax.experiment.job import train_and_evaluate
from listdec_jax.output.plots import rendered
from listdec_jax.output.progress import progress
from listdec_jax.output.tables import Table, in_markdown, markdown, to_csv
from listdec_jax.provenance.evaluation import is_of_test
from listdec_jax.scoring.load import load_scorer
from listdec_jax.storage import files

_COMPARISON_FORMATS = ("md", "csv", "tex", "png")


def run_sweep(
    sweep: Sweep, folder: files.PathLike, only: Collection[str] = (), network: Any = None, trust: bool = False
) -> dict[str, Table]:
    """Runs a sweep, or `only` some of its methods, and writes the comparison of all that have results.

    `network` and `trust` are for a method whose `eval.scorer` is a saved model of the user's.
    Returns the tables by their titles: those of the papers in which a method has a row, then the comparison.
    """
    workdir = files.resolve(folder)
    sweep.base.data.dir = sweep.base.data.dir or str(workdir / "data")
    for name in only:
        if name not in sweep.methods:
            raise InputError(f"--only: this sweep has no method {name}{suggestion(name, sweep.methods)}")
    runs = sweep.runs()

    def is_asked_for(run: Run) -> bool:
        return not only or run.method in only

    def results_of(run: Run) -> Results | None:
        if is_asked_for(run):
            return train_and_evaluate(run.config, workdir / run.folder, network=network, trust=trust)
        kept = (results for results, _ in of_present_weights(workdir / run.folder))
        return next((results for results in kept if is_of_test(results, run.config)), None)

    with user_code.as_first_loaded():  # so that all seeds get the same code
        # A bad setting or a missing extra should not wait until hours in.
        for _, _, config in filter(is_asked_for, runs):
            check_config(config)
            if config.eval.scorer:
                named = user_code.class_to_run(network, config.model, trust)
                load_scorer(config.eval.scorer, network=named, trust=trust, download=config.train.download)
        done = [(run, results) for run in progress(runs, "sweep", "run") if (results := results_of(run))]

    tables = _beside_the_papers(sweep, done, workdir)
    comparison = compare_evaluations(
        [(run.method, Kept(results, workdir / run.folder)) for run, results in done]
    )
    for ending in _COMPARISON_FORMATS:
        comparison.save(workdir / f"comparison.{ending}")
    tables |= comparison.tables()
    files.write(workdir / "tables.md", as_markdown(tables))
    return tables


def as_markdown(tables: dict[str, Table]) -> str:
    return "\n".join(f"## {in_markdown(title)}\n\n{markdown(table)}\n" for title, table in tables.items())


def _beside_the_papers(
    sweep: Sweep, done: list[tuple[Run, Results]], workdir: epath.Path
) -> dict[str, Table]:
    """Writes the rows of the published tables that these runs fill, and the verdicts on the claims."""

    def results_of(row: Row) -> list[Result]:
        found = []
        for (method, _, config), results in done:
            result = results["sets"].get(row["set"], {"lists": {}})
            if (
                method == row["method"]
                and is_test(config, row["test"], row["set"])
                and row["candidates"] in result["lists"]
            ):
                published = published_windows(method, config)
                share = published and results["run"]["steps"] * config.train.batch_size / published
                found.append(result | {"training_share": share})
        return found

    # A user's own method with its own flips is no entry in a published table.
    joining = [run.method for run, _ in done if sweep.papers or run.config.data.test.flips == "paper"]
    tables = {}
    for title, rows in published_tables(
        [name for name in dict.fromkeys(joining) if name not in METHODS]
    ).items():
        if any(results_of(row) for row in rows if sweep.papers or row["method"] in METHODS):
            tables[title] = compare(rows, results_of, sweep.intervals)
            name = re.sub(r"\W+", "-", title.lower())
            files.write(workdir / "tables" / f"{name}.csv", to_csv(tables[title]))
            files.write(workdir / "tables" / f"{name}.png", rendered(plot(title, rows, results_of)))
    if len(claims := judge_claims(results_of)) > 1:  # more than its header
        files.write(workdir / "claims.md", as_markdown({"The papers' claims": claims}))
    return tables
