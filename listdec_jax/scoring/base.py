"""The interface of every scorer.

Scorers that ignore the pixels: what any real one must beat.
"""

import abc
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from listdec_jax.errors import InputError
from listdec_jax.video.convert import from_rgb
from listdec_jax.video.frame import Frame

Image = Frame | np.ndarray  # an array is (H, W, 3) uint8 RGB


@dataclass(frozen=True)
class WindowCount:
    """How many windows a network has scored, of all those in the frames that it was asked about."""

    used: int = 0
    total: int = 0

    def __add__(self, other: "WindowCount") -> "WindowCount":
        return WindowCount(self.used + other.used, self.total + other.total)

    def __sub__(self, other: "WindowCount") -> "WindowCount":
        return WindowCount(self.used - other.used, self.total - other.total)

    def as_json(self) -> dict[str, int]:
        return {"windows_used": self.used, "windows_total": self.total}


class Scorer(abc.ABC):
    compares = False  # whether a frame's score depends on the other frames of its list
    needs_reference = False  # whether it is a full-reference metric, which has only `score_against`
    predicts_labels = False  # whether its scores are on the scale of the training labels
    window_count: WindowCount | None = None  # of a scorer that samples, over all its calls so far

    def score(self, frames: Sequence[Image], previous: Image | None = None) -> np.ndarray:
        """One float for each frame; higher is better. `previous` is the frame shown before them."""
        return np.array([grid.mean(dtype=np.float64) for grid in self.score_maps(frames, previous)])

    def score_maps(self, frames: Sequence[Image], previous: Image | None = None) -> list[np.ndarray]:
        """A (rows, columns) grid of local scores for each frame, whose mean is the frame's score."""
        if isinstance(frames, Frame):
            raise InputError("a scorer takes a list of frames, not one frame")
        images = [_checked(frame) for frame in frames]
        if previous is not None:
            previous = _checked(previous)
        check_same_size(
            {f"frame {i}": image for i, image in enumerate(images)} | {"the previous frame": previous}
        )
        return self._maps(images, previous) if images else []

    def score_against(self, image: Image, reference: Image) -> float:
        """Scores one image whose original is known. Only a full-reference metric looks at the original."""
        return float(self.score([image])[0])

    @abc.abstractmethod
    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        """Gets at least one frame, all of one size."""


def as_frame(image: Image) -> Frame:
    return image if isinstance(image, Frame) else from_rgb(image)


def check_same_size(images: dict[str, Image | None]) -> None:
    sizes = {
        name: f"{image.shape[1]}x{image.shape[0]}" for name, image in images.items() if image is not None
    }
    first = next(iter(sizes), "")
    for name, size in sizes.items():
        if size != sizes[first]:
            raise InputError(f"candidates differ in size: {name} is {size}, but {first} is {sizes[first]}")


def _checked(image: Image) -> Image:
    if isinstance(image, Frame):
        return image
    array = np.asarray(image)
    if array.dtype != np.uint8 or array.ndim != 3 or array.shape[2] != 3 or not array.size:
        raise InputError(f"expected a Frame or an (H, W, 3) uint8 RGB array, not {array.dtype} {array.shape}")
    return array


class First(Scorer):
    """The traditional choice: the first candidate that decodes."""

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        return [np.full((1, 1), -float(place)) for place in range(len(frames))]


class Random(Scorer):
    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        return list(self._rng.random((len(frames), 1, 1)))
