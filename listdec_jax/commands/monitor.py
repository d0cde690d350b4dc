"""`listdec monitor`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.monitor.drawing import distortion_plot, overlay
from listdec_jax.monitor.estimate import Estimate, monitor
from listdec_jax.monitor.presets import load_preset
from listdec_jax.pictures import figure_png
from listdec_jax.progress import progress
from listdec_jax.tables import to_csv
from listdec_jax.video.frame import Frame
from listdec_jax.video.images import encode_png
from listdec_jax.video.read import read_frames

REPORT_VERSION = 1


def run(arguments: Namespace) -> tuple[Any, str]:
    if arguments.frames and not arguments.maps:
        raise InputError("--frames chooses the frames for --maps DIR, which is missing")
    files.check_outputs([arguments.csv, arguments.plot], [arguments.video, arguments.preset])
    estimates = monitor(read_frames(arguments.video, arguments.size), load_preset(arguments.preset))
    rows: list[dict[str, Any]] = []
    worst, drawn = 0, {}
    for index, (frame, estimate) in enumerate(progress(estimates, "monitoring", "frame")):
        mse, lost = float(estimate.distortion.mean()), int(estimate.lost.sum())
        rows.append({"index": index, "mse": mse, "lost_blocks": lost, "intra": estimate.intra})
        if not index or mse > rows[worst]["mse"]:
            worst, drawn = index, {index: (frame, estimate)}
        if index in arguments.frames:
            _draw(arguments, index, frame, estimate)
    if missing := set(arguments.frames) - set(range(len(rows))):
        raise InputError(f"{arguments.video}: has no frame {min(missing)}")
    if arguments.maps and not arguments.frames:
        _draw(arguments, worst, *drawn[worst])
    if arguments.csv:
        files.write(
            arguments.csv, to_csv([["video", *rows[0]], *([arguments.video, *row.values()] for row in rows)])
        )
    if arguments.plot:
        files.write(arguments.plot, figure_png(distortion_plot(rows)))

    mean, hit = sum(row["mse"] for row in rows) / len(rows), sum(row["lost_blocks"] > 0 for row in rows)
    text = f"{len(rows)} frames, {hit} with lost blocks. Estimated channel MSE: mean {mean:.2f}"
    text += f", highest {rows[worst]['mse']:.2f} in frame {worst}" if hit else ""
    return {"format_version": REPORT_VERSION, "video": arguments.video, "mse": mean, "frames": rows}, text


def _draw(arguments: Namespace, index: int, frame: Frame, estimate: Estimate) -> None:
    target = Path(arguments.maps, f"map-{index:05d}.png")
    files.check_outputs([target], [arguments.video])
    files.write(target, encode_png(overlay(frame, estimate)))
