"""Scoring with a window network: a frame's score is the mean over its windows (Zhang et al. 2024, Eq. 4)."""

from typing import Any

import jax
import numpy as np

from listdec_jax.compiled_code import identity_of
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params, WindowModel
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.precision import for_device
from listdec_jax.ops.colour import yuv_to_rgb
from listdec_jax.scoring.base import Image, Scorer
from listdec_jax.scoring.distinct import DistinctWindows, Network
from listdec_jax.scoring.window_grid import WindowGrid
from listdec_jax.video.frame import Frame
from listdec_jax.video.windows import Window


def window_network(model: WindowModel, device: Any, precision: str) -> Network:
    """A window is three planes, or RGB alone."""
    if isinstance(model, MANIQA):  # an accelerator compiles its layers faster as loops
        model = for_device(model.clone(dtype=precision, remat=device.platform != "cpu"), device)

    def network(params: Params, window: Window) -> jax.Array:
        pixels = model.from_planes(window) if len(window) == 3 else model.from_rgb(window[0])
        return model.apply({"params": params}, pixels)

    return network


def window_batch(model: WindowModel, device: Any) -> int:
    return model.cpu_batch if device.platform == "cpu" else model.accelerator_batch


class WindowScorer(Scorer):
    def __init__(
        self, model: WindowModel, params: Params, stride: int | None = None, precision: str = "float32"
    ) -> None:
        self.model, device = model, jax.local_devices()[0]
        self.stride = stride or min(model.stride, model.window)
        if self.stride % 2 or not 0 < self.stride <= model.window:
            raise InputError(f"the stride must be even and at most the window, {model.window}, not {stride}")
        network = window_network(model, device, precision)
        batch = window_batch(model, device)
        self.network = DistinctWindows(network, params, batch, precision, identity_of(model, "windows"))

    def grids(self, frames: list[Image]) -> list[WindowGrid]:
        """Gives each frame's windows. In a list that holds any RGB image, all are converted to RGB."""
        if not all(isinstance(frame, Frame) for frame in frames):
            lost = "dctt" if self.model.dctt else "plain"
            frames = [np.asarray(yuv_to_rgb(f.planes, lost)) if isinstance(f, Frame) else f for f in frames]
        return [
            WindowGrid(frame, self.model.window, self.stride, self.model.window_offset) for frame in frames
        ]

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        grids = self.grids(frames)
        scores = self.network(window for grid in grids for window in grid)
        return list(scores.reshape(len(grids), *grids[0].shape))
