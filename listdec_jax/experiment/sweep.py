"""Running a sweep. Finished trainings and evaluated lists are kept, so the same command resumes it."""

import re
from typing import Any

from etils import epath

from listdec_jax import files
from listdec_jax.config.check import check_config
from listdec_jax.errors import InputError
from listdec_jax.evaluation.comparison import Row, compare, plot, published_tables
from listdec_jax.evaluation.methods import METHODS
from listdec_jax.evaluation.sweep import Sweep
from listdec_jax.experiment import job
from listdec_jax.plots import figure_png
from listdec_jax.progress import progress
from listdec_jax.scoring.load import load_scorer
from listdec_jax.tables import Table, markdown, to_csv


def run_sweep(sweep: Sweep, folder: files.PathLike) -> dict[str, Table]:
    """Writes the tables as Markdown, CSV files and plots, and returns them."""
    workdir = files.resolve(folder)
    own = [name for name in sweep.methods if name not in METHODS]
    if unknown := [name for name in own if not sweep.methods[name] or not re.fullmatch(r"\w[\w .-]*", name)]:
        raise InputError(
            f"unknown method {unknown[0]}; your own needs a plain name, and changes such as eval.scorer"
        )
    sweep.base.data.dir = sweep.base.data.dir or str(workdir / "data")
    tables = published_tables(own)
    results = _run_all(sweep, [row for rows in tables.values() for row in rows], workdir)

    def runs(row: Row) -> list[dict[str, Any]]:
        return [results[run.training, run.evaluation] for run in sweep.runs(row)]

    compared = {title: compare(rows, runs) for title, rows in tables.items()}
    for title, table in compared.items():
        name = re.sub(r"\W+", "-", title.lower())
        files.write(workdir / "tables" / f"{name}.csv", to_csv(table))
        files.write(workdir / "tables" / f"{name}.png", figure_png(plot(title, tables[title], runs)))
    files.write(workdir / "tables.md", as_markdown(compared))
    return compared


def as_markdown(tables: dict[str, Table]) -> str:
    return "\n".join(f"## {title}\n\n{markdown(table)}\n" for title, table in tables.items())


def _run_all(sweep: Sweep, rows: list[Row], workdir: epath.Path) -> dict[tuple[str, str], dict[str, Any]]:
    planned = {run[:2]: run.config for row in rows for run in sweep.runs(row)}
    for config in planned.values():
        check_config(config)
    for name in filter(None, (config.eval.scorer for config in planned.values())):
        load_scorer(
            name, download=sweep.base.train.download
        )  # a missing extra should not wait until hours in
    results = {}
    for (training, evaluation), config in progress(planned.items(), "sweep", "run"):
        if not config.eval.scorer:
            job.train(config, workdir / training)
        (results[training, evaluation],) = job.evaluate_sets(config, workdir / training)[0].values()
    return results
