"""Flags that several commands take."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_config(parser: ArgumentParser, with_workdir: bool = True) -> None:
    parser.add_argument(
        "--config", required=True, help="a file or bundled name; --config.KEY=VALUE sets a key"
    )
    if with_workdir:
        parser.add_argument("--workdir", help="default: runs/NAME, after the config")


def workdir_of(arguments: Namespace) -> str:
    return arguments.workdir or "runs/" + Path(arguments.config).name.replace(".py", "").replace(":", "_")


def add_size(parser: ArgumentParser) -> None:
    parser.add_argument("--size", default="", help="WIDTHxHEIGHT of raw YUV, if not in the file name")


def add_precision(parser: ArgumentParser) -> None:
    parser.add_argument("--precision", default="float32", help="of a network: float32 (default) or bfloat16")
