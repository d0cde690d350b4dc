"""Scoring with a window network: a frame's score is the mean over its windows (Zhang et al. 2024, Eq. 4)."""

from collections.abc import Iterator

import jax
import numpy as np

from listdec_jax.errors import InputError
from listdec_jax.models.base import Params, WindowModel
from listdec_jax.ops.colour import yuv_to_rgb
from listdec_jax.ops.patches import starts
from listdec_jax.scoring.base import Image, Scorer
from listdec_jax.scoring.distinct import DistinctWindows
from listdec_jax.video.frame import Frame
from listdec_jax.video.windows import Window, WindowCutter, at_least


class WindowScorer(Scorer):
    def __init__(self, model: WindowModel, params: Params, stride: int | None = None) -> None:
        self.model = model
        self.stride = stride or model.default_stride
        if self.stride % 2 or not 0 < self.stride <= model.window:
            raise InputError(f"the stride must be even and at most the window, {model.window}, not {stride}")
        batch = model.cpu_batch if jax.default_backend() == "cpu" else model.accelerator_batch
        self._run = DistinctWindows(self._network, params, batch)

    def _network(self, params: Params, window: tuple) -> jax.Array:
        pixels = self.model.from_planes(window) if len(window) == 3 else self.model.from_rgb(window[0])
        return self.model.apply({"params": params}, pixels)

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
