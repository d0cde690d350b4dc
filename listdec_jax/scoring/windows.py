"""Scores with a window network: a frame's score is the mean over its windows (Zhang et al. 2024, Eq. 4)."""

import itertools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.compilation.cache import identity_of
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params, Previous, WindowModel
from listdec_jax.ops.patches import starts
from listdec_jax.scoring.base import Image, Scorer
from listdec_jax.scoring.batching import BatchRunner, Network
from listdec_jax.scoring.sampled import SampledScorer
from listdec_jax.video.frame import Frame
from listdec_jax.video.windows import (
    Window,
    WindowCutter,
    at_least,
    cut_window,
    plane_spans,
    with_border,
    with_margin,
)


class WindowScorer(Scorer):
    """Scores every window of every frame. A window that candidates share is computed once."""

    has_stride = True
    predicts_labels = True

    def __init__(
        self, model: WindowModel, params: Params, stride: int | None = None, precision: str = "float32"
    ) -> None:
        self.model = model
        self.sees_previous = model.previous_margin is not None
        self.stride = stride or default_stride(model)
        if self.stride % 2 or not 0 < self.stride <= model.window:
            raise InputError(f"the stride must be even and at most the window, {model.window}, not {stride}")
        device = jax.local_devices()[0]
        set_up = model.for_scoring(device, precision)
        self.runner = BatchRunner(
            window_network(set_up),
            params,
            per_device=window_batch(model, device),
            precision=precision,
            identity=identity_of(set_up, "windows"),
            model=set_up,
        )

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        grids = self.grids(frames, previous)
        scores = self.runner.run_distinct(window for grid in grids for window in grid)
        return list(scores.reshape(len(grids), *grids[0].shape))

    def grids(self, frames: list[Image], previous: Image | None = None) -> list["WindowGrid"]:
        """Gives each frame's windows, each with the previous frame's if the network sees that."""
        model = self.model
        placing = model.window, self.stride, model.window_offset
        if len({isinstance(frame, Frame) for frame in frames}) > 1:  # a batch holds windows of one form
            as_planes = (frame.planes if isinstance(frame, Frame) else [frame] for frame in frames)
            frames = [np.asarray(model.pixels_of(planes)) for planes in as_planes]
        before = None
        if model.previous_margin is not None:
            shown = Frame.blank(*frames[0].shape[:2]) if previous is None else previous
            before = WindowGrid(shown, *placing, margin=model.previous_margin), previous is not None
        return [WindowGrid(frame, *placing, previous=before) for frame in frames]

    def with_sampling(self, budget: int = 0) -> Scorer:
        return SampledScorer(self, budget)


def default_stride(model: WindowModel) -> int:
    """Returns the model's own stride, shortened if it would leave gaps between the windows."""
    return min(model.stride, model.window)


def window_network(model: WindowModel) -> Network:
    """Adapts a window network, as `for_scoring` gives it, to batches of a `WindowGrid`'s windows."""

    def network(params: Params, batch: Window) -> jax.Array:
        own_planes = 1 if batch[0].ndim == 4 else 3  # RGB, or Y, U and V
        previous = None
        if model.previous_margin is not None:
            previous = Previous(model.pixels_of(batch[own_planes:-1]), exists=jnp.asarray(batch[-1], bool))
        scores, _ = model.score_versions(params, [model.pixels_of(batch[:own_planes])], previous)
        return scores[0]

    return network


def window_batch(model: WindowModel, device: Any) -> int:
    """Returns the number of windows that the device scores at once."""
    return model.cpu_batch if device.platform == "cpu" else model.accelerator_batch


class WindowGrid:
    """The windows that cover an image. Each is cut only when it is asked for.

    A window's *position* is its index when they are counted row by row.

    Args:
      image: The frame, or an RGB array.
      size, offset, margin: As for a `WindowCutter`.
      stride: The distance between the windows.
      previous: The previous frame's grid, and whether that frame exists. Each window then ends with the
        previous one's planes and that flag, so two are equal only if their previous ones are too.
    """

    def __init__(
        self,
        image: Image,
        size: int,
        stride: int,
        offset: int = 0,
        margin: int = 0,
        previous: tuple["WindowGrid", bool] | None = None,
    ) -> None:
        self._size = size + 2 * margin
        self._previous = previous
        self.planes: tuple[np.ndarray, ...]
        if isinstance(image, Frame):
            self.planes = WindowCutter(image, size, offset, margin).planes
        else:
            self.planes = (with_margin(at_least(with_border(image, offset), size, size), margin),)
        height, width = self.planes[0].shape[:2]
        self._tops = np.array(starts(height, self._size, stride))
        self._lefts = np.array(starts(width, self._size, stride))
        self.shape = len(self._tops), len(self._lefts)

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def __getitem__(self, position: int) -> Window:
        row, column = divmod(position, self.shape[1])
        window = cut_window(self.planes, int(self._tops[row]), int(self._lefts[column]), self._size)
        if not self._previous:
            return window
        grid, exists = self._previous
        return *window, *grid[position], np.array(exists, np.uint8)

    def __iter__(self) -> Iterator[Window]:
        return map(self.__getitem__, range(len(self)))

    def differs_from(self, other: "WindowGrid") -> np.ndarray:
        """Tells for each position whether any sample of the two windows differs, without cutting them."""
        differs = np.zeros(self.shape, bool)
        for ours, theirs, (step, span) in zip(self.planes, other.planes, plane_spans(self._size)):
            in_rows = _any_within(ours != theirs, self._tops // step, span)
            by_column = np.asarray(np.atleast_3d(in_rows).any(2)).T  # over the channels of RGB
            differs |= _any_within(by_column, self._lefts // step, span).T
        return differs.ravel()


def _any_within(mask: np.ndarray, first_rows: np.ndarray, span: int) -> np.ndarray:
    """Computes `mask[first : first + span].any(0)` for each of the first rows.

    These ranges overlap. So the bands between their edges are reduced first, which reads each row once.
    """
    edges = np.union1d(first_rows, first_rows + span)
    bands = np.stack([mask[start:end].any(0) for start, end in itertools.pairwise(edges)])
    ranges = zip(np.searchsorted(edges, first_rows), np.searchsorted(edges, first_rows + span))
    return np.stack([bands[start:end].any(0) for start, end in ranges])
