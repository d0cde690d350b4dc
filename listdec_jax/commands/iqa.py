"""`listdec iqa`."""

from argparse import ArgumentParser, Namespace
from typing import Any

import listdec_jax as ld
from listdec_jax.commands import flags


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", action="append", default=[], help="FILE.py:FUNCTION or a model; may be repeated")
    given = parser.add_mutually_exclusive_group()
    given.add_argument("--sources", default="", metavar="CLIPS", help="to build from (default: the samples)")
    given.add_argument("--dataset", metavar="DIR", help="a built one, such as .../intra_qp37/1.0.0")
    add("--set", default="intra_qp37", help="to build (default: intra_qp37)")
    add("--crop", default="", metavar="WIDTHxHEIGHT", help="to build: keeps at most that much of a frame")
    add("--split", default="test", choices=("train", "validation", "test"))
    add("--workdir", default="runs/iqa", help="default: runs/iqa")
    flags.add_size(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    from listdec_jax.experiment.metrics import Settings, build_frames, compare_metrics

    for name in arguments.model:
        ld.load_scorer(name)  # a bad one should not wait for the build
    settings = Settings(size=arguments.size, crop=arguments.crop, splits=(arguments.split,))
    dataset = arguments.dataset or build_frames(arguments.sources, arguments.set, settings, arguments.workdir)
    metrics = {name: name for name in arguments.model}
    comparison = compare_metrics(dataset, metrics, arguments.split, arguments.workdir)
    return comparison.results, f"{comparison}\nWrote {arguments.workdir}/results.json"
