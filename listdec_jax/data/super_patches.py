"""The database of super-patches of Zhang et al. 2024 (IV-B), cut from `hevc_corrupted_frames` as it is read.

Nothing here runs JAX, which would hang in a forked worker.
"""

import functools
import math
from typing import Any

import numpy as np

from listdec_jax.data.images import index_by_frame, open_images
from listdec_jax.errors import InputError
from listdec_jax.ops.colour import dctt_pattern
from listdec_jax.ops.patches import starts
from listdec_jax.storage import files
from listdec_jax.video.grid import PATCH
from listdec_jax.video.images import decode_png, png_shape
from listdec_jax.video.windows import at_least

_BEST_PSNR = 50.0  # in dB, which is the label 1
_MIXED_FRAMES = 32  # in the order of `shuffled`
_RUN = 64  # windows that it takes from a frame, before that frame gives way to another
_KEPT_FRAMES = 2 * _MIXED_FRAMES + 8  # each has its twin, and a reader's threads run a little apart


class SuperPatches:
    """A random-access source of windows with their NPFA labels, which Grain and PyTorch take as it is.

    An example is a dictionary:
      image: The window, as (size, size, 3) uint8 RGB.
      intact: The same window of the undamaged frame.
      label: Its lowest patch PSNR against the original, with 0 to 50 dB mapped to 0 to 1.
      damaged: Whether the two windows differ.
      source, frame_number, flip_position: Those of the frame, whose index in the split is `frame_index`.
      top, left: The window's corner.

    Args:
      dataset: The folder of a built `hevc_corrupted_frames`.
      split: One of its splits, or "all".
      size: The side of a window, which is a multiple of 32.
      stride: The distance between windows, which is even. The last of a row or column ends at the edge.
      dctt: Whether lost pixels get the DCTT pattern. If not, they are green.
    """

    def __init__(
        self,
        dataset: files.PathLike,
        split: str = "train",
        size: int = 224,
        stride: int = 32,
        dctt: bool = True,
    ) -> None:
        if size < PATCH or size % PATCH or stride < 2 or stride % 2:
            raise InputError(
                f"the size must be a multiple of {PATCH} and the stride even, not {size} and {stride}"
            )
        self._arguments = str(dataset), split, size, stride, dctt
        self._size, self._stride, self._dctt = size, stride, dctt
        self._images = open_images(dataset, split)
        self._shapes, self._twins = index_by_frame(self._images, lambda example: png_shape(example["image"]))
        counts = [math.prod(map(len, self._corners(shape))) for shape in self._shapes]
        self._firsts = np.cumsum([0, *counts])  # each frame's first window, and then the total

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def __getitem__(self, index: int) -> dict[str, Any]:
        index = range(len(self))[index]
        frame_index = int(np.searchsorted(self._firsts, index, "right")) - 1
        tops, lefts = self._corners(self._shapes[frame_index])
        row, column = divmod(index - int(self._firsts[frame_index]), len(lefts))
        top, left = tops[row], lefts[column]
        frame = self._frame(frame_index)
        image, intact = (
            self._window(shown, top, left).copy() for shown in (frame, self._frame(self._twins[frame_index]))
        )
        return {
            "image": image,
            "intact": intact,
            "label": np.float32(np.clip(frame.lowest_psnr(top, left, self._size) / _BEST_PSNR, 0, 1)),
            "damaged": not np.array_equal(image, intact),
            **frame.origin,
            "frame_index": frame_index,
            "top": top,
            "left": left,
        }

    def shuffled(self, seed: int = 0) -> np.ndarray:
        """Gives every index once, in an order that is random enough to train on, and fast to read.

        Wholly random indices would decode two frames for each window. Here 32 random frames are open at a
        time, and each gives 64 random windows.
        """
        rng = np.random.default_rng(seed)
        runs = []
        for first, end in zip(self._firsts, self._firsts[1:]):
            runs += np.array_split(first + rng.permutation(end - first), math.ceil((end - first) / _RUN))
        order = rng.permutation(len(runs))
        mixes = (order[start : start + _MIXED_FRAMES] for start in range(0, len(runs), _MIXED_FRAMES))
        return np.concatenate([rng.permutation(np.concatenate([runs[run] for run in mix])) for mix in mixes])

    def __repr__(self) -> str:
        return f"SuperPatches{self._arguments}"  # Grain checks it when it resumes

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_frame"}

    def _corners(self, shape: tuple[int, int]) -> list[list[int]]:
        return [starts(side, self._size, self._stride) for side in shape]

    def _window(self, frame: "_Frame", top: int, left: int) -> np.ndarray:
        return at_least(frame.shown[top : top + self._size, left : left + self._size], self._size, self._size)

    @functools.cached_property
    def _frame(self) -> Any:
        """Decodes a frame by its index, and keeps the latest."""
        return functools.lru_cache(_KEPT_FRAMES)(lambda index: _Frame(self._images[index], self._dctt))


class _Frame:
    """One decoded example."""

    def __init__(self, example: dict[str, Any], dctt: bool) -> None:
        self.shown = self._image = decode_png(example["image"])
        self.origin = {name: example[name] for name in ("frame_number", "flip_position")}
        self.origin["source"] = example["source"].decode()
        self._patch_psnr = example["patch_psnr"]
        self._reference_png = example["reference"]
        if dctt and (lost := decode_png(example["lost_mask"])).any():
            self.shown = np.where(lost[..., None] > 0, _pattern(*lost.shape), self.shown)

    def lowest_psnr(self, top: int, left: int, size: int) -> float:
        """Gives the PSNR of a window's worst patch: NPFA with the minimum (Zhang et al. 2024, Eq. 1)."""
        height, width = self._image.shape[:2]
        # The stored patches are a window's own only if it lies on their grid, and within the frame.
        if not (top % PATCH or left % PATCH) and size <= min(height, width):
            row, column, side = top // PATCH, left // PATCH, size // PATCH
            return float(self._patch_psnr[row : row + side, column : column + side].min())
        image, reference = (
            at_least(rgb[top : top + size, left : left + size], size, size)
            for rgb in (self._image, self._reference)
        )
        squares = np.square(image.astype(np.int32) - reference).reshape(
            size // PATCH, PATCH, size // PATCH, -1
        )
        return 10 * math.log10(255**2 / max(squares.mean((1, 3)).max(), 1e-6))

    @functools.cached_property
    def _reference(self) -> np.ndarray:
        return decode_png(self._reference_png)


@functools.lru_cache(8)
def _pattern(height: int, width: int) -> np.ndarray:
    return dctt_pattern(height, width, np)
