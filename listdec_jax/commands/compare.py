"""`listdec compare` puts evaluated runs side by side."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands.flags import add_tables
from listdec_jax.storage import files


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", nargs="+", metavar="RUN", help="workdirs, or the folders of scorers or evaluations in them")
    add("--baseline", metavar="NAME", help="the method to test the others against (default: the first)")
    add_tables(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    from listdec_jax.evaluation.compare.methods import compare
    from listdec_jax.evaluation.compare.output import check_ending

    files.check_outputs(arguments.output, [])
    for path in arguments.output:
        check_ending(path)
    comparison = compare(arguments.runs, arguments.baseline)
    for path in arguments.output:
        comparison.save(path)
    return comparison.results, "\n\n".join([str(comparison), *(f"Wrote {path}" for path in arguments.output)])
