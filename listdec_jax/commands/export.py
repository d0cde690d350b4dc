"""`listdec export` writes `hevc_corrupted_frames` as PNG and CSV files, after building it if need be."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import frames


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="DIR")
    parser.add_argument("--dry-run", action="store_true", help="only give the size")
    frames.add_flags(parser, workdir="runs/export")


def run(arguments: Namespace) -> tuple[Any, str]:
    from listdec_jax.data.export import export

    summary = export(frames.dataset_of(arguments, "all"), arguments.output, only_size=arguments.dry_run)
    counts = ", ".join(f"{count} {split}" for split, count in summary["images"].items())
    done = "Would write" if arguments.dry_run else "Wrote"
    return summary, f"{done} {arguments.output}: {counts} images, {summary['bytes'] / 1e6:.1f} MB"
