"""The windows that cover an image, and the places where those of two images differ."""

import itertools
from collections.abc import Iterator

import numpy as np

from listdec_jax.ops.patches import starts
from listdec_jax.scoring.base import Image
from listdec_jax.video.frame import Frame
from listdec_jax.video.windows import Window, WindowCutter, at_least, cut_window, plane_spans, with_border


class WindowGrid:
    """An image's windows, which are cut only when they are asked for. A *place* counts them row by row."""

    def __init__(self, image: Image, size: int, stride: int, offset: int = 0) -> None:
        self._size = size
        self.planes: tuple[np.ndarray, ...]
        if isinstance(image, Frame):
            self.planes = WindowCutter(image, size, offset).planes
        else:
            self.planes = (at_least(with_border(image, offset), size, size),)
        height, width = self.planes[0].shape[:2]
        self._tops = np.array(starts(height, size, stride))
        self._lefts = np.array(starts(width, size, stride))
        self.shape = len(self._tops), len(self._lefts)

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def __getitem__(self, place: int) -> Window:
        row, column = divmod(place, self.shape[1])
        return cut_window(self.planes, int(self._tops[row]), int(self._lefts[column]), self._size)

    def __iter__(self) -> Iterator[Window]:
        return map(self.__getitem__, range(len(self)))

    def differs_from(self, other: "WindowGrid") -> np.ndarray:
        """Tells for each place whether any sample of the two windows differs, without cutting them."""
        differs = np.zeros(self.shape, bool)
        for ours, theirs, (step, span) in zip(self.planes, other.planes, plane_spans(self._size)):
            in_rows = _any_within(ours != theirs, self._tops // step, span)
            by_column = np.asarray(np.atleast_3d(in_rows).any(2)).T  # over the channels of RGB
            differs |= _any_within(by_column, self._lefts // step, span).T
        return differs.ravel()


def _any_within(mask: np.ndarray, firsts: np.ndarray, span: int) -> np.ndarray:
    """Reduces each `span` rows from one of `firsts`. Windows overlap, so bands are reduced first."""
    edges = np.union1d(firsts, firsts + span)
    bands = np.stack([mask[start:end].any(0) for start, end in itertools.pairwise(edges)])
    ranges = zip(np.searchsorted(edges, firsts), np.searchsorted(edges, firsts + span))
    return np.stack([bands[start:end].any(0) for start, end in ranges])
