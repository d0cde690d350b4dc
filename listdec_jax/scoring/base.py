"""The interface of every scorer, and the checks on its input."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from listdec_jax.errors import InputError
from listdec_jax.output.progress import warn
from listdec_jax.video.convert import from_rgb
from listdec_jax.video.frame import Frame

Image = Frame | np.ndarray  # an array is (H, W, 3) uint8 RGB


class Scorer(abc.ABC):
    """Scores a list of candidate frames. A subclass needs to write only `_maps`.

    Attributes:
      compares: Whether a frame's score depends on the other frames of its list.
      needs_reference: Whether it is a full-reference metric, for which only `score_against` works.
      sees_previous: Whether it may look at the previous frame. If not, that frame need not be decoded.
      has_stride: Whether it scores windows that a stride spaces.
      predicts_labels: Whether its scores are on the scale of the training labels.
      is_thread_safe: Whether it may score several lists at once.
      window_count: For a scorer that samples its windows, their count over all its calls so far.
    """

    compares = False
    needs_reference = False
    sees_previous = True
    has_stride = False
    predicts_labels = False
    is_thread_safe = False
    window_count: "WindowCount | None" = None

    def score(self, frames: Sequence[Image], previous: Image | None = None) -> np.ndarray:
        """Scores each frame of a list.

        Args:
          frames: The candidates, all of one size. Each is a `Frame` or an (H, W, 3) uint8 RGB array.
          previous: The frame that was shown before them, if there is one.

        Returns:
          One float for each frame; higher is better.
        """
        return np.array([grid.mean(dtype=np.float64) for grid in self.score_maps(frames, previous)])

    def score_maps(self, frames: Sequence[Image], previous: Image | None = None) -> list[np.ndarray]:
        """Scores each part of each frame.

        Args:
          frames: The candidates, as for `score`.
          previous: The frame that was shown before them, if there is one.

        Returns:
          For each frame a (rows, columns) grid of local scores, whose mean is the frame's score.
        """
        if isinstance(frames, Frame):
            raise InputError("a scorer takes a list of frames, not one frame")
        images = [_checked(frame) for frame in frames]
        if previous is not None:
            previous = _checked(previous)
        by_name = {f"frame {index}": image for index, image in enumerate(images)}
        check_same_size(by_name | {"the previous frame": previous})
        return self._maps(images, previous) if images else []

    def score_against(self, image: Image, reference: Image, previous: Image | None = None) -> float:
        """Scores one image whose original is known. Only a full-reference metric looks at the original."""
        return float(self.score([image], previous)[0])

    def with_sampling(self, budget: int = 0) -> "Scorer":
        """Returns a scorer that estimates this one's scores from a sample of the windows, if there is one."""
        warn("only a window network, such as the CNN or MANIQA, can be sampled or take a budget; ignored")
        return self

    @abc.abstractmethod
    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        """Does the work of `score_maps`, for at least one frame. A grid may be as small as (1, 1)."""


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


def as_frame(image: Image) -> Frame:
    """Converts an RGB array to a `Frame`, and returns a `Frame` as it is."""
    return image if isinstance(image, Frame) else from_rgb(image)


def check_same_size(images: dict[str, Image | None]) -> None:
    """Refuses images of different sizes, and calls them by their keys. It skips any that is None."""
    sizes = {
        name: f"{image.shape[1]}x{image.shape[0]}" for name, image in images.items() if image is not None
    }
    first = next(iter(sizes), "")
    for name, size in sizes.items():
        if size != sizes[first]:
            raise InputError(f"candidates differ in size: {name} is {size}, but {first} is {sizes[first]}")


def _checked(image: Image) -> Image:
    """Returns a `Frame` or an RGB array, and refuses anything else."""
    if isinstance(image, Frame):
        return image
    array = np.asarray(image)
    if array.dtype != np.uint8 or array.ndim != 3 or array.shape[2] != 3 or not array.size:
        raise InputError(f"expected a Frame or an (H, W, 3) uint8 RGB array, not {array.dtype} {array.shape}")
    return array
