"""`listdec sweep`. Finished trainings and evaluated lists are kept, so the same command resumes it."""

import re
from argparse import Namespace
from typing import Any

from etils import epath

from listdec_jax import files
from listdec_jax.commands import experiment
from listdec_jax.commands.stages import workdir_of
from listdec_jax.config.check import check_config
from listdec_jax.config.load import override, run_config_file
from listdec_jax.errors import InputError
from listdec_jax.evaluation.comparison import Row, compare, plot, published_tables
from listdec_jax.evaluation.methods import METHODS
from listdec_jax.evaluation.sweep import Sweep
from listdec_jax.pictures import figure_png
from listdec_jax.progress import progress
from listdec_jax.scoring.load import load_scorer
from listdec_jax.tables import markdown, to_csv


def run(arguments: Namespace) -> tuple[Any, str]:
    sweep, workdir = run_config_file(arguments.config), files.resolve(workdir_of(arguments))
    if not isinstance(sweep, Sweep):
        raise InputError(f"{arguments.config}: not a sweep config, such as sweep_small")
    if unknown := sweep.methods.keys() - METHODS.keys():
        raise InputError(f"{arguments.config}: unknown method {min(unknown)}")
    override(sweep.base, arguments.overrides)
    sweep.base.data.dir = sweep.base.data.dir or str(workdir / "data")
    tables = published_tables()
    results = _run_all(sweep, [row for rows in tables.values() for row in rows], workdir)

    def runs(row: Row) -> list[dict[str, Any]]:
        return [results[run.training, run.evaluation] for run in sweep.runs(row)]

    compared = {title: compare(rows, runs) for title, rows in tables.items()}
    for title, table in compared.items():
        name = re.sub(r"\W+", "-", title.lower())
        files.write(workdir / "tables" / f"{name}.csv", to_csv(table))
        files.write(workdir / "tables" / f"{name}.png", figure_png(plot(title, tables[title], runs)))
    text = "\n\n".join(f"## {title}\n\n{markdown(table)}" for title, table in compared.items())
    files.write(workdir / "tables.md", text + "\n")
    return compared, f"{text}\n\nWrote {workdir}/tables.md, and CSV files and plots in {workdir}/tables"


def _run_all(sweep: Sweep, rows: list[Row], workdir: epath.Path) -> dict[tuple[str, str], dict[str, Any]]:
    planned = {run[:2]: run.config for row in rows for run in sweep.runs(row)}
    for config in planned.values():
        check_config(config)
    for name in {config.eval.scorer for config in planned.values()} - {""}:
        load_scorer(name)  # a missing extra should not wait until hours in
    results = {}
    for (training, evaluation), config in progress(planned.items(), "sweep", "run"):
        if not config.eval.scorer:
            experiment.train(config, workdir / training)
        (results[training, evaluation],) = experiment.evaluate_sets(config, workdir / training)[0].values()
    return results
