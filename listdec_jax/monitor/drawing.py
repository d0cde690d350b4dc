"""The monitor's pictures."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from listdec_jax.monitor.estimate import Estimate
from listdec_jax.ops.motion import BLOCK
from listdec_jax.pictures import to_rgb
from listdec_jax.video.frame import Frame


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
