"""`listdec monitor`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import flags

_OPTIONS = ("preset", "csv", "plot", "maps", "frames", "size")


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("video", metavar="VIDEO")
    add("--preset", default="ffmpeg", help="ffmpeg, jm, or a file from `calibrate fit`")
    add("--csv", metavar="FILE", help="write a row for each frame")
    add("--plot", metavar="FILE.png", help="draw the distortion over time")
    add("--maps", metavar="DIR", help="draw the map over frames")
    add("--frames", type=int, nargs="+", default=[], metavar="N", help="default: the worst")
    flags.add_size(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    from listdec_jax.monitor.report import monitor_video

    report = monitor_video(arguments.video, **{name: getattr(arguments, name) for name in _OPTIONS})
    rows = report["frames"]
    worst, hit = max(rows, key=lambda row: row["mse"]), sum(row["lost_blocks"] > 0 for row in rows)
    text = f"{len(rows)} frames, {hit} with lost blocks. Estimated channel MSE: mean {report['mse']:.2f}"
    return report, text + (f", highest {worst['mse']:.2f} in frame {worst['index']}" if hit else "")
