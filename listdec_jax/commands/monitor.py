"""`listdec monitor` estimates the channel's damage to a video from its decoded pixels."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import flags


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("video", metavar="VIDEO")
    add("--preset", default="ffmpeg", help="ffmpeg, jm, or a file from `calibrate fit`")
    add("--csv", metavar="FILE", help="write a row for each frame")
    add("--plot", metavar="FILE", help="draw the distortion over time, as .png, .pdf, .svg, ...")
    add("--maps", metavar="DIR", help="draw the map over frames")
    add("--frames", type=int, nargs="+", default=[], metavar="N", help="default: the worst")
    flags.add_raw_format(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    """Monitors the video, and returns the JSON document and the text to print."""
    from listdec_jax.monitor.report import monitor_video  # here, so that --help loads no Matplotlib

    report = monitor_video(
        arguments.video,
        arguments.preset,
        csv=arguments.csv,
        plot=arguments.plot,
        maps=arguments.maps,
        frames=arguments.frames,
        size=arguments.size,
        pixel_format=arguments.pixel_format,
    )
    return report, _summary(report)


def _summary(report: dict[str, Any]) -> str:
    """Puts a report into one line."""
    rows = report["frames"]
    with_loss = sum(row["lost_blocks"] > 0 for row in rows)
    text = (
        f"{len(rows)} frames, {with_loss} with lost blocks. Estimated channel MSE: mean {report['mse']:.2f}"
    )
    if with_loss:
        worst = max(rows, key=lambda row: row["mse"])
        text += f", highest {worst['mse']:.2f} in frame {worst['index']}"
    return text
