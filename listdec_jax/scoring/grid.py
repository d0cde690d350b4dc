"""The windows that cover an image, for the exact scorer and for the sampled one."""

import itertools
from collections.abc import Iterator

import numpy as np

from listdec_jax.ops.patches import starts
from listdec_jax.scoring.base import Image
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
