"""`listdec benchmark` runs scorers on the fixed benchmark."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands.flags import add_loading, add_precision, add_skip, add_tables, loading_of, names_in
from listdec_jax.corpora.manifest import SOURCES, TRACKS
from listdec_jax.storage import files


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "scorers",
        nargs="*",
        metavar="SCORER",
        help="names, workdirs, model folders or FILE.py:FUNCTION; none gives the stored rows alone",
    )
    add("--tracks", type=names_in, default=TRACKS, metavar="NAME,...", help=f"default: {','.join(TRACKS)}")
    add(
        "--split",
        choices=SOURCES,
        default="test",
        help="validation is for choosing a model; sample is a trial without the corpus (default: test)",
    )
    add("--baseline", metavar="NAME", default="default", help="the row to test the others against")
    add_tables(parser)
    add_skip(parser)
    add_precision(parser)
    add_loading(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    from listdec_jax.evaluation.compare.output import check_ending
    from listdec_jax.experiment.benchmark import benchmark

    files.check_outputs(arguments.output, [])
    for path in arguments.output:
        check_ending(path)
    options = {name: getattr(arguments, name) for name in ("baseline", "skip", "precision")}
    tables = benchmark(
        arguments.scorers, arguments.tracks, arguments.split, **options, **loading_of(arguments)
    )
    for path in arguments.output:
        tables.save(path)
    return tables.results, "\n\n".join([str(tables), *(f"Wrote {path}" for path in arguments.output)])
