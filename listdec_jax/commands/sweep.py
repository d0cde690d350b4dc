"""`listdec sweep`: trains and evaluates what the papers' tables need, and writes those tables."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import flags
from listdec_jax.config.load import override, run_config_file
from listdec_jax.errors import InputError


def add_flags(parser: ArgumentParser) -> None:
    flags.add_config(parser)
    parser.add_argument("--only", metavar="NAME,...", help="run only these of its methods")


def run(arguments: Namespace) -> tuple[Any, str]:
    from listdec_jax.experiment.sweep import Sweep, as_markdown, run_sweep

    sweep, workdir = run_config_file(arguments.config), flags.workdir_of(arguments)
    if not isinstance(sweep, Sweep):
        raise InputError(f"{arguments.config}: not a sweep config, such as sweep_small")
    override(sweep.base, arguments.overrides)
    if arguments.only:
        sweep.methods = {name: sweep.methods[name] for name in arguments.only.split(",")}
    tables = run_sweep(sweep, workdir)
    written = f"Wrote {workdir}/tables.md and claims.md, and CSV files and plots in {workdir}/tables"
    return tables, f"{as_markdown(tables)}\n{written}"
