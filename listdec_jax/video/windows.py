"""Cutting fixed-size windows out of frames."""

import numpy as np

from listdec_jax.video.frame import Frame

Window = tuple[np.ndarray, ...]


def at_least(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """(H, W, ...) mirrored at the bottom and right until it has this size."""
    missing = [(0, max(height - image.shape[0], 0)), (0, max(width - image.shape[1], 0))]
    if not np.any(missing):
        return image
    return np.pad(image, missing + [(0, 0)] * (image.ndim - 2), mode="symmetric")


def with_border(image: np.ndarray, width: int) -> np.ndarray:
    """(H, W, ...) with `width` more pixels on every side, by mirroring."""
    if not width:
        return image
    return np.pad(image, 2 * [(width, width)] + [(0, 0)] * (image.ndim - 2), mode="symmetric")


class WindowCutter:
    """Square windows of a frame, grown if need be to even sides of at least one window.

    An `offset` mirrors that many pixels on to every side, which moves all windows off the codec's grid
    and still leaves no edge unseen.
    """

    def __init__(self, frame: Frame, size: int, offset: int = 0) -> None:
        frame = Frame(
            with_border(frame.y, offset), *(with_border(c, offset // 2) for c in (frame.u, frame.v))
        )
        self._size = size
        self.shape = height, width = tuple(max(side + side % 2, size) for side in frame.shape)
        chroma = (np.pad(at_least(c, height // 2, width // 2), 1, "edge") for c in (frame.u, frame.v))
        self.planes = at_least(frame.y, height, width), *chroma

    def __call__(self, top: int, left: int) -> Window:
        """Luma (S, S) and, with the margin that interpolation needs, chroma (S/2 + 2, S/2 + 2)."""
        return cut_window(self.planes, top, left, self._size)


def plane_spans(size: int) -> list[tuple[int, int]]:
    """Gives each plane's step in pixels, and the side of a window in its samples."""
    chroma = (2, size // 2 + 2)
    return [(1, size), chroma, chroma]


def cut_window(planes: tuple[np.ndarray, ...], top: int, left: int, size: int) -> Window:
    """Gives views of a `WindowCutter`'s planes, or of one RGB array."""
    return tuple(
        plane[top // step : top // step + span, left // step : left // step + span]
        for plane, (step, span) in zip(planes, plane_spans(size))
    )


def padded(frame: Frame, multiple: int, least: int = 0) -> Frame:
    """With its last rows and columns repeated, until each side is a multiple and at least `least`."""
    height, width = (max(side + -side % multiple, least) for side in frame.shape)
    if (height, width) == frame.shape:
        return frame
    missing = [
        [(0, height // s - len(p)), (0, width // s - p.shape[1])] for p, s in zip(frame.planes, (1, 2, 2))
    ]
    return Frame(*(np.pad(plane, widths, "edge") for plane, widths in zip(frame.planes, missing)))
