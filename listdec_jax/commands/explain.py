"""`listdec explain` draws one evaluated list at full size."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.storage import files


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("workdir", metavar="RUN", help="a workdir, or the folder of a scorer or an evaluation in it")
    add("--set", help="as in lists.csv (default: the first that has a wrong decision)")
    add("--list", type=int, metavar="N", help="as in lists.csv (default: the set's first wrong one)")
    add("-o", "--output", required=True, help="the picture to write")


def run(arguments: Namespace) -> tuple[Any, str]:
    from listdec_jax.evaluation.explain import explain
    from listdec_jax.output.plots import rendered

    files.check_outputs([arguments.output], [])
    files.write(
        arguments.output,
        rendered(explain(arguments.workdir, arguments.set, arguments.list), arguments.output),
    )
    return {"output": arguments.output}, f"Wrote {arguments.output}"
