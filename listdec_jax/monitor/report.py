"""Monitors a whole video, and gives the result as a report, a table, a plot and maps of the damage."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from einops import repeat
from matplotlib.figure import Figure

from listdec_jax.errors import InputError
from listdec_jax.monitor.estimator import Estimate, estimate_frames, load_preset
from listdec_jax.ops.colour import to_rgb
from listdec_jax.output.plots import rendered
from listdec_jax.output.progress import progress, warn
from listdec_jax.output.tables import to_csv
from listdec_jax.storage import files
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK
from listdec_jax.video.images import encode_png
from listdec_jax.video.read import read_frames

REPORT_VERSION = 1

_RED = (255, 0, 0)
_YELLOW = (255, 255, 0)
_FULL_TINT = 0.6  # the red's greatest opacity, through which the picture still shows
_FULL_TINT_RMSE = 20  # the error, in luma levels, at which a block reaches it


def monitor_video(
    video: files.PathLike,
    preset: files.PathLike = "ffmpeg",
    *,
    csv: files.PathLike | None = None,
    plot: files.PathLike | None = None,
    maps: files.PathLike | None = None,
    frames: Collection[int] = (),
    size: str = "",
    pixel_format: str = "",
) -> dict[str, Any]:
    """Estimates the distortion that the channel added to each frame. This is `listdec_jax.monitor`.

    Args:
        video: The received video, which must not have been scaled or encoded again after decoding.
        preset: "ffmpeg", "jm", or a file from `listdec calibrate fit`.
        csv: A file for a table with one row for each frame.
        plot: A file for a plot of the distortion over time, whose ending gives its format.
        maps: A folder for pictures of frames with their damage marked, named map-00012.png and so on.
        frames: The frames to draw in `maps`, counted from 0. By default only the worst is drawn.
        size: "WIDTHxHEIGHT" of raw YUV video, if its file name does not say.
        pixel_format: Likewise its pixel format, by FFmpeg's name, such as "nv12".

    Returns:
        What `listdec monitor --json` prints: `format_version`, `video`, the mean luma `mse`, and `frames`,
        which gives each frame's `index`, `mse`, `lost_blocks` and `intra`.

    Raises:
        InputError: If the video, the preset or an output cannot be used, or a chosen frame does not exist.
    """
    if frames and not maps:
        raise InputError("--frames chooses the frames for --maps DIR, which is missing")
    files.check_outputs([csv, plot], [video, preset])
    if preset == "jm":
        warn("the jm preset's mse is far too low; use only its lost blocks, or fit a preset with `calibrate`")
    estimates = estimate_frames(read_frames(video, size, pixel_format), load_preset(str(preset)))

    rows: list[dict[str, Any]] = []
    worst_index = 0
    for index, (frame, estimate) in enumerate(progress(estimates, "monitoring", "frame")):
        rows.append(_row(index, estimate))
        # Only the worst frame so far is kept, so that memory does not grow with the video.
        if index == 0 or rows[index]["mse"] > rows[worst_index]["mse"]:
            worst_index = index
            worst = (frame, estimate)
        if maps and index in frames:
            _write_map(maps, video, index, frame, estimate)

    missing = set(frames) - set(range(len(rows)))
    if missing:
        raise InputError(f"{video}: has no frame {min(missing)}")
    if maps and not frames:
        _write_map(maps, video, worst_index, *worst)
    if csv:
        header = ["video", *rows[0]]
        lines = [[str(video), *row.values()] for row in rows]
        files.write(csv, to_csv([header, *lines]))
    if plot:
        files.write(plot, rendered(_distortion_plot(rows), plot))
    mean_mse = sum(row["mse"] for row in rows) / len(rows)
    return {"format_version": REPORT_VERSION, "video": str(video), "mse": mean_mse, "frames": rows}


def _row(index: int, estimate: Estimate) -> dict[str, Any]:
    """Summarises one frame for the report and the table."""
    return {
        "index": index,
        "mse": float(estimate.distortion.mean()),
        "lost_blocks": int(estimate.lost.sum()),
        "intra": estimate.intra,
    }


def _write_map(
    folder: files.PathLike, video: files.PathLike, index: int, frame: Frame, estimate: Estimate
) -> None:
    """Writes a picture of one frame with its damage marked, unless that would overwrite the video."""
    target = Path(folder, f"map-{index:05d}.png")
    files.check_outputs([target], [video])
    files.write(target, encode_png(_with_damage_marked(frame, estimate)))


def _with_damage_marked(frame: Frame, estimate: Estimate) -> np.ndarray:
    """Tints each block red by its distortion, and outlines in yellow those that were lost in this frame."""
    height, width = frame.shape

    def per_pixel(grid: np.ndarray) -> np.ndarray:
        return repeat(grid, "rows columns -> (rows y) (columns x)", y=BLOCK, x=BLOCK)[:height, :width]

    severity = np.minimum(np.sqrt(estimate.distortion) / _FULL_TINT_RMSE, 1)
    opacity = per_pixel(_FULL_TINT * severity)[..., None]
    picture = (to_rgb(frame) * (1 - opacity) + opacity * _RED).astype(np.uint8)

    place_in_block = np.indices(frame.shape) % BLOCK
    on_outline = np.isin(place_in_block, (0, BLOCK - 1)).any(0)
    picture[per_pixel(estimate.lost) & on_outline] = _YELLOW
    return picture


def _distortion_plot(rows: list[dict[str, Any]]) -> Figure:
    """Plots the distortion over time, with a dot for each frame that lost blocks."""
    figure = Figure(figsize=(9, 3), layout="constrained")
    axes = figure.subplots()
    axes.plot([row["mse"] for row in rows], label="estimated distortion")
    with_loss = [row for row in rows if row["lost_blocks"]]
    indices = [row["index"] for row in with_loss]
    axes.plot(
        indices, [row["mse"] for row in with_loss], "o", markersize=4, label="blocks lost in this frame"
    )
    axes.set(xlabel="frame", ylabel="channel-induced MSE", ylim=(0, None))
    axes.legend()
    return figure
