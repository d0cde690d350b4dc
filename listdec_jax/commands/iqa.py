"""`listdec iqa` judges image quality metrics on `hevc_corrupted_frames`, which it builds if need be."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import flags, frames
from listdec_jax.errors import InputError
from listdec_jax.scoring.load import load_scorer
from listdec_jax.storage import files


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", action="append", default=[], help="FILE.py:FUNCTION or a model; may be repeated")
    add("--lower-is-better", action="append", default=[], metavar="MODEL", help="the same, for such a metric")
    add("--no-baselines", dest="baselines", action="store_false", help="judge only the metrics you name")
    add("--against", default="psnr", choices=("psnr", "ssim"), help="what to correlate with (default: psnr)")
    add("--split", default="test", choices=("train", "validation", "test", "all"))
    frames.add_flags(parser, workdir="runs/iqa")
    flags.add_loading(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    """Compares the `--model`s with the baselines. The result is their tables."""
    from listdec_jax.experiment.iqa import compare_metrics

    workdir = arguments.workdir
    files.check_outputs([files.resolve(workdir) / "results.json"], [])
    loading = flags.loading_of(arguments)
    metrics = {name: name for name in (*arguments.model, *arguments.lower_is_better)}
    if not metrics and not arguments.baselines:
        raise InputError("--no-baselines leaves nothing to judge; give --model")
    for name in metrics:
        load_scorer(name, **loading)  # a bad one should not wait for the build
    dataset = frames.dataset_of(arguments, arguments.split)
    options = {name: getattr(arguments, name) for name in ("against", "lower_is_better", "baselines")}
    comparison = compare_metrics(dataset, metrics, arguments.split, workdir, **options, **loading)
    return comparison.results, f"{comparison}\nWrote {workdir}/results.json and {workdir}/scores.csv"
