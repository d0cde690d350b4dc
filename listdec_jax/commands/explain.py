"""`listdec explain` draws one list of an evaluation, or of the benchmark."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands.flags import add_loading, add_skip, loading_of
from listdec_jax.corpora.manifest import SOURCES, TRACKS
from listdec_jax.storage import files


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "workdir",
        metavar="RUN",
        help="a workdir, or the folder of a scorer or an evaluation in it; with --track, any scorer",
    )
    add("--set", help="as in lists.csv (default: the first that has a wrong decision)")
    add(
        "--list", type=int, metavar="N", help="as in lists.csv or the manifest (default: the first wrong one)"
    )
    add("-o", "--output", required=True, help="the picture to write")
    add("--track", choices=TRACKS, help="draw a list of this track of the benchmark")
    add("--split", choices=SOURCES, default="test", help="of that track (default: test)")
    add_skip(parser)
    add_loading(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    from listdec_jax.experiment.explain import explain
    from listdec_jax.output.plots import rendered

    files.check_outputs([arguments.output], [])
    of_track = {name: getattr(arguments, name) for name in ("track", "split", "skip")}
    figure = explain(arguments.workdir, arguments.set, arguments.list, **of_track, **loading_of(arguments))
    files.write(arguments.output, rendered(figure, arguments.output))
    return {"output": arguments.output}, f"Wrote {arguments.output}"
