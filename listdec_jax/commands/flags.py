"""The flags that several commands take, and the functions that read their values."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.load import load_scorer


def add_config(parser: ArgumentParser, required: bool = True) -> None:
    """Adds `--config` and `--workdir`. main.py parses `--config.KEY=VALUE` into `arguments.overrides`."""
    parser.add_argument(
        "--config", required=required, help="a file or bundled name; --config.KEY=VALUE sets a key"
    )
    parser.add_argument("--workdir", help="default: runs/NAME, after the config")


def workdir_of(arguments: Namespace) -> str:
    """Returns `--workdir`, or else one named after the config: "maniqa:intra" gives runs/maniqa_intra."""
    return arguments.workdir or f"runs/{Path(arguments.config).name.replace('.py', '').replace(':', '_')}"


def add_raw_format(parser: ArgumentParser) -> None:
    """Adds the flags that describe raw video whose file name does not."""
    parser.add_argument("--size", default="", help="WIDTHxHEIGHT of raw YUV, if not in the file name")
    parser.add_argument(
        "--pixel-format",
        default="",
        metavar="NAME",
        help="likewise, by FFmpeg's name: nv12, yuv420p10le, ...",
    )


def names_in(text: str) -> tuple[str, ...]:
    return tuple(filter(None, text.split(",")))


def add_skip(parser: ArgumentParser) -> None:
    parser.add_argument("--skip", type=names_in, default=(), metavar="NAME,...", help="clips to leave out")


def add_tables(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        action="append",
        default=[],
        help="a .md, .csv or .tex file, or a plot; may be repeated",
    )


def add_precision(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--precision",
        default="float32",
        help="of a network: float32 (default), bfloat16, or auto for the fastest",
    )


def add_trust(parser: ArgumentParser) -> None:
    """Adds the two ways to let the code run that a stored file needs."""
    parser.add_argument("--network", metavar="FILE.py:CLASS", help="the class of a model of your own")
    parser.add_argument("--trust", action="store_true", help="run the code that a workdir or a model names")


def add_loading(parser: ArgumentParser) -> None:
    """Adds the flags that some saved models need in order to load."""
    add_trust(parser)
    parser.add_argument("--download", action="store_true", help="fetch the backbone that a model leaves out")


def loading_of(arguments: Namespace) -> dict[str, Any]:
    """Returns the values of `add_loading`'s flags, as `load_scorer` takes them."""
    return {"network": arguments.network, "trust": arguments.trust, "download": arguments.download}


def add_scorer(parser: ArgumentParser) -> None:
    """Adds the flags that choose a scorer and set it up."""
    parser.add_argument(
        "--model", default="default", help="a shipped name, a workdir, a model folder or FILE.py:FUNCTION"
    )
    add_loading(parser)
    add_precision(parser)
    parser.add_argument(
        "--sampled", action="store_true", help="a CNN or MANIQA scores only as many windows as a choice needs"
    )
    parser.add_argument(
        "--budget",
        type=int,
        default=0,
        metavar="N",
        help="sample, at N places for a comparison at most; try 32",
    )


def scorer_of(arguments: Namespace, stride: int | None = None) -> Scorer:
    """Loads the scorer that `add_scorer`'s flags describe."""
    sampling = {"sampled": arguments.sampled, "budget": arguments.budget}
    return load_scorer(arguments.model, stride, arguments.precision, **sampling, **loading_of(arguments))
