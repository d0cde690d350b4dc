"""Flags that several commands take."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.load import load_scorer


def add_config(parser: ArgumentParser, with_workdir: bool = True) -> None:
    text = "a file or bundled name; --config.KEY=VALUE sets a key"
    parser.add_argument("--config", required=True, help=text)
    if with_workdir:
        parser.add_argument("--workdir", help="default: runs/NAME, after the config")


def workdir_of(arguments: Namespace) -> str:
    return arguments.workdir or "runs/" + Path(arguments.config).name.replace(".py", "").replace(":", "_")


def add_size(parser: ArgumentParser) -> None:
    parser.add_argument("--size", default="", help="WIDTHxHEIGHT of raw YUV, if not in the file name")


def add_skip(parser: ArgumentParser) -> None:
    def names(text: str) -> tuple[str, ...]:
        return tuple(filter(None, text.split(",")))

    parser.add_argument("--skip", type=names, default=(), metavar="NAME,...", help="clips to leave out")


def add_loading(parser: ArgumentParser) -> None:
    parser.add_argument("--network", metavar="FILE.py:CLASS", help="the class of a model of your own")
    parser.add_argument("--trust", action="store_true", help="or else run the file that such a model names")
    parser.add_argument("--download", action="store_true", help="fetch the backbone that a model leaves out")


def loading_of(arguments: Namespace) -> dict[str, Any]:
    """Gives the values of `add_loading`'s flags, as `load_scorer` takes them."""
    return {"network": arguments.network, "trust": arguments.trust, "download": arguments.download}


def add_scorer(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", default="default", help="a shipped name, a workdir, a model folder or FILE.py:FUNCTION")
    add_loading(parser)
    add("--precision", default="float32", help="of a network: float32 (default) or bfloat16")
    add(
        "--sampled", action="store_true", help="a CNN or MANIQA scores only as many windows as a choice needs"
    )


def scorer_of(arguments: Namespace, stride: int | None = None) -> Scorer:
    return load_scorer(
        arguments.model, stride, arguments.precision, sampled=arguments.sampled, **loading_of(arguments)
    )
