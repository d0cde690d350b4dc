"""Monitoring a whole video: its report, table and pictures.

The monitor's pictures.
"""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.monitor.estimator import Estimate, load_preset, monitor
from listdec_jax.ops.colour import to_rgb
from listdec_jax.plots import figure_png
from listdec_jax.progress import progress
from listdec_jax.tables import to_csv
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK
from listdec_jax.video.images import encode_png
from listdec_jax.video.read import read_frames


def overlay(frame: Frame, estimate: Estimate) -> np.ndarray:
    """Blocks lost in this frame get a yellow outline; red grows with the estimated distortion."""

    def pixels(grid: np.ndarray) -> np.ndarray:
        return grid.repeat(BLOCK, 0).repeat(BLOCK, 1)[: frame.shape[0], : frame.shape[1]]

    tint = pixels(0.6 * np.minimum(np.sqrt(estimate.distortion) / 20, 1))[..., None]
    picture = (to_rgb(frame) * (1 - tint) + tint * [255, 0, 0]).astype(np.uint8)
    on_grid = (np.indices(frame.shape) % BLOCK % (BLOCK - 1) == 0).any(0)
    picture[pixels(estimate.lost) & on_grid] = 255, 255, 0
    return picture


def distortion_plot(frames: list[dict[str, Any]]) -> Figure:
    figure = Figure((9, 3), layout="constrained")
    axes = figure.subplots()
    axes.plot([frame["mse"] for frame in frames], label="estimated distortion")
    hit = [(frame["index"], frame["mse"]) for frame in frames if frame["lost_blocks"]]
    axes.plot(*np.reshape(hit, (-1, 2)).T, "o", markersize=4, label="blocks lost in this frame")
    axes.set(xlabel="frame", ylabel="channel-induced MSE", ylim=(0, None))
    axes.legend()
    return figure


REPORT_VERSION = 1


def monitor_video(
    video: files.PathLike,
    preset: files.PathLike = "ffmpeg",
    *,
    csv: files.PathLike | None = None,
    plot: files.PathLike | None = None,
    maps: files.PathLike | None = None,
    frames: Collection[int] = (),
    size: str = "",
) -> dict[str, Any]:
    """Estimates each frame's channel distortion, and returns what `listdec monitor --json` prints."""
    if frames and not maps:
        raise InputError("--frames chooses the frames for --maps DIR, which is missing")
    files.check_outputs([csv, plot], [video, preset])
    estimates = monitor(read_frames(video, size), load_preset(str(preset)))
    rows: list[dict[str, Any]] = []
    worst, drawn = 0, {}
    for index, (frame, estimate) in enumerate(progress(estimates, "monitoring", "frame")):
        mse, lost = float(estimate.distortion.mean()), int(estimate.lost.sum())
        rows.append({"index": index, "mse": mse, "lost_blocks": lost, "intra": estimate.intra})
        if not index or mse > rows[worst]["mse"]:
            worst, drawn = index, {index: (frame, estimate)}
        if maps and index in frames:
            _draw(maps, video, index, frame, estimate)
    if missing := set(frames) - set(range(len(rows))):
        raise InputError(f"{video}: has no frame {min(missing)}")
    if maps and not frames:
        _draw(maps, video, worst, *drawn[worst])
    if csv:
        files.write(csv, to_csv([["video", *rows[0]], *([str(video), *row.values()] for row in rows)]))
    if plot:
        files.write(plot, figure_png(distortion_plot(rows)))
    mean = sum(row["mse"] for row in rows) / len(rows)
    return {"format_version": REPORT_VERSION, "video": str(video), "mse": mean, "frames": rows}


def _draw(maps: files.PathLike, video: files.PathLike, index: int, frame: Frame, estimate: Estimate) -> None:
    target = Path(maps, f"map-{index:05d}.png")
    files.check_outputs([target], [video])
    files.write(target, encode_png(overlay(frame, estimate)))
