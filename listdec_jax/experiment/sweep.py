"""Running a sweep. Finished trainings and evaluated lists are kept, so the same command resumes it."""

import re
from collections.abc import Collection

from etils import epath

from listdec_jax import files
from listdec_jax.config.check import check_config
from listdec_jax.errors import InputError
from listdec_jax.evaluation.compare.methods import compare_evaluations
from listdec_jax.evaluation.papers.claims import judge_claims
from listdec_jax.evaluation.papers.methods import METHODS, is_test, published_windows
from listdec_jax.evaluation.papers.tables import Result, Row, compare, plot, published_tables
from listdec_jax.evaluation.results import Kept, Results
from listdec_jax.evaluation.sweep import Run, Sweep
from listdec_jax.experiment.job import train_and_evaluate
from listdec_jax.plots import figure_png
from listdec_jax.plugins import is_users, suggestion
from listdec_jax.progress import progress
from listdec_jax.scoring.load import load_scorer
from listdec_jax.tables import Table, markdown, to_csv

_COMPARISON_FORMATS = ("md", "csv", "tex", "png")


def run_sweep(sweep: Sweep, folder: files.PathLike, only: Collection[str] = ()) -> dict[str, Table]:
    """Runs a sweep, or `only` some of its methods, and writes their comparison.

    Returns the tables by their titles: those of the papers in which a method has a row, then the comparison.
    """
    workdir = files.resolve(folder)
    sweep.base.data.dir = sweep.base.data.dir or str(workdir / "data")
    for name in only:
        if name not in sweep.methods:
            raise InputError(f"--only: this sweep has no method {name}{suggestion(name, sweep.methods)}")
    runs = [run for run in sweep.runs() if not only or run.method in only]
    # A bad setting or a missing extra should not wait until hours in.
    for _, _, config in runs:
        check_config(config)
        if config.eval.scorer:
            network = config.model if is_users(config.model) else None
            load_scorer(config.eval.scorer, network=network, download=config.train.download)
    done = [
        (run, train_and_evaluate(run.config, workdir / run.folder)) for run in progress(runs, "sweep", "run")
    ]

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
    return "\n".join(f"## {title}\n\n{markdown(table)}\n" for title, table in tables.items())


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
        if any(map(results_of, rows)):
            tables[title] = compare(rows, results_of, sweep.intervals)
            name = re.sub(r"\W+", "-", title.lower())
            files.write(workdir / "tables" / f"{name}.csv", to_csv(tables[title]))
            files.write(workdir / "tables" / f"{name}.png", figure_png(plot(title, rows, results_of)))
    files.write(workdir / "claims.md", as_markdown({"The papers' claims": judge_claims(results_of)}))
    return tables
