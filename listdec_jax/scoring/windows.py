"""Scoring with a window network: a frame's score is the mean over its windows (Zhang et al. 2024, Eq. 4)."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from listdec_jax.errors import InputError
from listdec_jax.models.base import Params, WindowModel
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.precision import for_device
from listdec_jax.ops.colour import yuv_to_rgb
from listdec_jax.ops.patches import starts
from listdec_jax.scoring.base import Image, Scorer
from listdec_jax.scoring.distinct import DistinctWindows, Network
from listdec_jax.video.frame import Frame
from listdec_jax.video.windows import Window, WindowCutter, at_least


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
        self._run = DistinctWindows(network, params, window_batch(model, device), precision)

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        if not all(isinstance(frame, Frame) for frame in frames):
            lost = "dctt" if self.model.dctt else "plain"
            frames = [np.asarray(yuv_to_rgb(f.planes, lost)) if isinstance(f, Frame) else f for f in frames]
        grids = [list(self.windows(frame)) for frame in frames]
        scores = self._run(window for grid in grids for row in grid for window in row)
        return list(scores.reshape(len(frames), len(grids[0]), -1))

    def windows(self, image: Image) -> Iterator[list[Window]]:
        """The image's windows, row by row."""
        size = self.model.window
        if isinstance(image, Frame):
            cut = WindowCutter(image, size)
            tops, lefts = (starts(side, size, self.stride) for side in cut.shape)
            return ([cut(top, left) for left in lefts] for top in tops)
        rgb = at_least(image, size, size)
        tops, lefts = (starts(side, size, self.stride) for side in rgb.shape[:2])
        return ([(rgb[top : top + size, left : left + size],) for left in lefts] for top in tops)
