"""`listdec sweep` trains and evaluates many methods, and compares them."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import flags
from listdec_jax.config.load import override, run_config_file
from listdec_jax.errors import InputError


def add_flags(parser: ArgumentParser) -> None:
    flags.add_config(parser)
    flags.add_trust(parser)
    parser.add_argument(
        "--only", action="append", default=[], metavar="NAME,...", help="run only these methods"
    )


def run(arguments: Namespace) -> tuple[Any, str]:
    from listdec_jax.experiment.sweep import Sweep, as_markdown, run_sweep

    sweep, workdir = run_config_file(arguments.config), flags.workdir_of(arguments)
    if not isinstance(sweep, Sweep):
        raise InputError(f"{arguments.config}: not a sweep config, such as sweep_small")
    sweep.check()
    overrides = arguments.overrides
    override(sweep.base, overrides)
    # What the command line states wins over what the sweep would put in its place.
    sweep.intra = {key: value for key, value in sweep.intra.items() if key not in overrides}
    if "seed" in overrides:
        sweep.seeds = (sweep.base.seed,)
    if "data.test.sets" in overrides:
        sweep.sets = sweep.base.data.test.sets
    if "data.test.flips" in overrides:
        sweep.flips, sweep.papers = (), False
    only = [name for names in arguments.only for name in names.split(",")]
    tables = run_sweep(sweep, workdir, only, arguments.network, arguments.trust)
    written = f"Wrote {workdir}/tables.md, and the comparison as {workdir}/comparison.md, .csv, .tex and .png"
    return tables, f"{as_markdown(tables)}\n{written}"
