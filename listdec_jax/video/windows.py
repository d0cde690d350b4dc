"""Cuts square windows out of frames, and pads frames and images so that windows fit."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK

Window = tuple[np.ndarray, ...]  # its Y, U and V planes, or one RGB array
FrameName = int | str

_CHROMA_MARGIN = 1  # samples on every side of a window's chroma, which interpolation needs


class WindowCutter:
    """Cuts square windows of side `size` out of one frame, padded to even sides of at least one window.

    An `offset` mirrors that many pixels on to every side, which moves all windows off the codec's grid
    and still leaves no edge unseen. A `margin` enlarges each window on every side, in its place.
    Beyond the frame's edge it repeats that edge, as a codec's motion compensation does.

    Attributes:
      shape: The height and the width after padding, without the margin.
      planes: The padded planes. The chroma has its margin around it.
    """

    def __init__(self, frame: Frame, size: int, offset: int = 0, margin: int = 0) -> None:
        frame = Frame(
            y=with_border(frame.y, offset),
            u=with_border(frame.u, offset // 2),
            v=with_border(frame.v, offset // 2),
        )
        height, width = (max(_round_up(side, 2), size) for side in frame.shape)
        u, v = (
            np.pad(at_least(plane, height // 2, width // 2), _CHROMA_MARGIN + margin // 2, "edge")
            for plane in (frame.u, frame.v)
        )
        self._size = size + 2 * margin
        self.shape = height, width
        self.planes = with_margin(at_least(frame.y, height, width), margin), u, v

    def __call__(self, top: int, left: int) -> Window:
        """Returns the window at this corner: luma (S, S), and chroma (S/2 + 2, S/2 + 2) with its margin."""
        return cut_window(self.planes, top, left, self._size)


class Layout(Hashable, Protocol):
    """Says how frames are padded, and what a window takes of each plane."""

    def pad(self, frame: Frame) -> Window:
        """Returns the padded planes."""

    def spans(self) -> list[tuple[int, int]]:
        """Returns, for each plane, the pixels from one sample to the next, and a window's side in samples."""


@dataclass(frozen=True)
class Windows:
    """The layout of a `WindowCutter`'s windows."""

    size: int
    offset: int = 0
    margin: int = 0

    def pad(self, frame: Frame) -> Window:
        return WindowCutter(frame, self.size, self.offset, self.margin).planes

    def spans(self) -> list[tuple[int, int]]:
        return plane_spans(self.size + 2 * self.margin)


@dataclass(frozen=True)
class Crops:
    """The layout of plain square crops, from frames that are padded to whole blocks."""

    size: int

    def pad(self, frame: Frame) -> Window:
        return padded(frame, BLOCK, self.size).planes

    def spans(self) -> list[tuple[int, int]]:
        luma, chroma = (1, self.size), (2, self.size // 2)
        return [luma, chroma, chroma]


class FrameStack:
    """Holds frames of one size in one array for each plane, so that one copy cuts windows out of them all.

    A frame is loaded when it is first used. Threads may share a stack.

    Args:
      names: The frames for which there is room. The first is loaded at once.
      load: Returns the frame with a name.
      layout: How the frames are padded and cut.

    Attributes:
      shape: The height and the width of a frame's luma, after padding.
      nbytes: The memory that the stack takes once every frame is loaded.
    """

    def __init__(
        self, names: Sequence[FrameName], load: Callable[[FrameName], Frame], layout: Layout
    ) -> None:
        self._load, self._layout = load, layout
        first = layout.pad(load(names[0]))
        self.shape = first[0].shape
        self._layers = {name: layer for layer, name in enumerate(names)}
        self._loaded: set[FrameName] = set()
        self._planes = [np.empty((len(names), *plane.shape), plane.dtype) for plane in first]
        self._steps_and_windows = [
            (step, sliding_window_view(plane, (span, span), axis=(1, 2)))  # type: ignore[call-overload]
            for plane, (step, span) in zip(self._planes, layout.spans())
        ]
        self.nbytes = sum(plane.nbytes for plane in self._planes)
        self._store(names[0], first)

    def planes(self, name: FrameName) -> Window:
        """Returns views of one frame's planes."""
        layer = self._layer(name)
        return tuple(plane[layer] for plane in self._planes)

    def cut(self, names: Sequence[FrameName], places: np.ndarray) -> Window:
        """Copies the windows at (N, 2) corners into one (N, ...) array for each plane.

        `names` has the frame of each window, or the one frame of them all.
        """
        layers = np.array([self._layer(name) for name in names])
        tops, lefts = places.T
        return tuple(
            windows[layers, tops // step, lefts // step] for step, windows in self._steps_and_windows
        )

    def _layer(self, name: FrameName) -> int:
        if name not in self._loaded:
            self._store(name, self._layout.pad(self._load(name)))
        return self._layers[name]

    def _store(self, name: FrameName, planes: Window) -> None:
        # Two threads may store a frame at once, which does no harm, since they write the same samples.
        for stacked, plane in zip(self._planes, planes):
            stacked[self._layers[name]] = plane
        self._loaded.add(name)


def cut_window(planes: tuple[np.ndarray, ...], top: int, left: int, size: int) -> Window:
    """Returns views of one window in a `WindowCutter`'s planes, or in one RGB array."""
    return tuple(
        plane[top // step : top // step + span, left // step : left // step + span]
        for plane, (step, span) in zip(planes, plane_spans(size))
    )


def plane_spans(size: int) -> list[tuple[int, int]]:
    """Returns, for each plane, the pixels from one sample to the next, and a window's side in samples."""
    luma = (1, size)
    chroma = (2, size // 2 + 2 * _CHROMA_MARGIN)
    return [luma, chroma, chroma]


def padded(frame: Frame, multiple: int, least: int = 0) -> Frame:
    """Repeats a frame's last row and column until each side is a multiple, and at least `least`."""
    height, width = (max(_round_up(side, multiple), least) for side in frame.shape)
    if (height, width) == frame.shape:
        return frame
    return Frame(
        y=_repeat_edge(frame.y, height, width),
        u=_repeat_edge(frame.u, height // 2, width // 2),
        v=_repeat_edge(frame.v, height // 2, width // 2),
    )


def at_least(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """Mirrors an (H, W, ...) image at its bottom and right until it has at least this size."""
    rows = max(height - image.shape[0], 0)
    columns = max(width - image.shape[1], 0)
    if not rows and not columns:
        return image
    return _mirror(image, (0, rows), (0, columns))


def with_border(image: np.ndarray, width: int) -> np.ndarray:
    """Mirrors `width` more pixels on to every side of an (H, W, ...) image."""
    if not width:
        return image
    return _mirror(image, (width, width), (width, width))


def with_margin(image: np.ndarray, width: int) -> np.ndarray:
    """Repeats the edge of an (H, W, ...) image `width` times on every side."""
    other_axes = [(0, 0)] * (image.ndim - 2)
    return np.pad(image, [(width, width), (width, width), *other_axes], "edge") if width else image


def _mirror(image: np.ndarray, rows: tuple[int, int], columns: tuple[int, int]) -> np.ndarray:
    other_axes = [(0, 0)] * (image.ndim - 2)
    return np.pad(image, [rows, columns, *other_axes], mode="symmetric")


def _repeat_edge(plane: np.ndarray, height: int, width: int) -> np.ndarray:
    return np.pad(plane, [(0, height - plane.shape[0]), (0, width - plane.shape[1])], "edge")


def _round_up(value: int, multiple: int) -> int:
    return value + -value % multiple
