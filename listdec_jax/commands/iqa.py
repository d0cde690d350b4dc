"""`listdec iqa` judges image quality metrics on `hevc_corrupted_frames`, which it builds if need be."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import flags
from listdec_jax.errors import InputError
from listdec_jax.scoring.load import load_scorer


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", action="append", default=[], help="FILE.py:FUNCTION or a model; may be repeated")
    data = parser.add_mutually_exclusive_group()
    data.add_argument(
        "--sources",
        default="",
        metavar="CLIPS",
        help="to build from: a folder of clips, images or lists, or corpus:NAME (default: the samples)",
    )
    data.add_argument("--dataset", metavar="DIR", help="a built one, such as .../intra_qp37/1.1.0")
    add("--set", default="intra_qp37", help="to build: intra_qpQP or inter_qpQP (default: intra_qp37)")
    add("--crop", default="", metavar="WIDTHxHEIGHT", help="to build: keeps at most that much of a frame")
    add("--frames", type=int, default=1, metavar="N", help="to build: frames of each clip (default: 1)")
    add("--split", default="test", choices=("train", "validation", "test", "all"))
    add("--workdir", default="runs/iqa", help="default: runs/iqa")
    flags.add_skip(parser)
    flags.add_raw_format(parser)
    flags.add_loading(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    """Compares the `--model`s with the baselines. The result is a table of the metrics."""
    from listdec_jax.experiment.iqa import build_frames, compare_metrics
    from tfds_builders.settings import SPLITS, Settings

    if arguments.frames < 1:
        raise InputError(f"--frames must be 1 or more, not {arguments.frames}")
    loading = flags.loading_of(arguments)
    for name in arguments.model:
        load_scorer(name, **loading)  # a bad one should not wait for the build
    settings = Settings(
        size=arguments.size,
        pixel_format=arguments.pixel_format,
        crop=arguments.crop,
        lists_per_clip=arguments.frames,
        splits=SPLITS if arguments.split == "all" else (arguments.split,),
        skip=arguments.skip,
    )
    workdir = arguments.workdir
    dataset = arguments.dataset or build_frames(arguments.sources, arguments.set, settings, workdir)
    metrics = {name: name for name in arguments.model}
    comparison = compare_metrics(dataset, metrics, arguments.split, workdir, **loading)
    return comparison.results, f"{comparison}\nWrote {workdir}/results.json and {workdir}/scores.csv"
