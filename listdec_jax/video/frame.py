"""Defines `Frame`, one picture as 8-bit 4:2:0 planes, and the limit on its size."""

import re
from dataclasses import dataclass

import numpy as np

from listdec_jax.bitstream.codecs import MAX_PIXELS
from listdec_jax.errors import InputError

SIZE_LIMIT = "the limit of 8192x4352 pixels"  # `MAX_PIXELS`, as messages put it


@dataclass(frozen=True, eq=False)
class Frame:
    """Holds one picture as 8-bit 4:2:0 planes, in BT.601's limited range.

    Y=U=V=0 marks a lost pixel, one that the decoder never wrote. Frames with the same samples are equal.

    Args:
      y: The luma, as (H, W) uint8.
      u: The blue-difference chroma, as uint8 of half that height and width, rounded up.
      v: The red-difference chroma, likewise.

    Raises:
      InputError: If a plane has another type or shape.
    """

    y: np.ndarray
    u: np.ndarray
    v: np.ndarray

    def __post_init__(self) -> None:
        for plane in self.planes:
            if getattr(plane, "dtype", None) != np.uint8 or plane.ndim != 2 or not plane.size:
                raise InputError("a Frame takes three two-dimensional uint8 arrays")
        half = chroma_shape(self.y.shape)
        if not self.u.shape == self.v.shape == half:
            raise InputError(f"4:2:0 chroma planes must be {half}, not {self.u.shape} and {self.v.shape}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and all(map(np.array_equal, self.planes, other.planes))

    @classmethod
    def blank(cls, height: int, width: int) -> "Frame":
        """Returns a frame in which every pixel is lost."""
        chroma = np.zeros(chroma_shape((height, width)), np.uint8)
        return cls(np.zeros((height, width), np.uint8), chroma, chroma)

    @property
    def planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.y, self.u, self.v

    @property
    def shape(self) -> tuple[int, int]:
        """Returns the height and the width."""
        return self.y.shape[0], self.y.shape[1]

    @property
    def lost(self) -> np.ndarray:
        """Returns the (H, W) mask of the pixels with Y=U=V=0, taking the nearest chroma sample."""
        height, width = self.shape
        lost_chroma = ((self.u | self.v) == 0).repeat(2, 0).repeat(2, 1)
        return (self.y == 0) & lost_chroma[:height, :width]

    def crop(self, top: int, left: int, height: int, width: int) -> "Frame":
        """Returns a view of a region, whose `top` and `left` must be even."""
        bottom, right = top + height, left + width
        chroma = np.s_[top // 2 : (bottom + 1) // 2, left // 2 : (right + 1) // 2]
        return Frame(self.y[top:bottom, left:right], self.u[chroma], self.v[chroma])

    def even(self) -> "Frame":
        """Returns a view without an odd last row or column, which 4:2:0 encoders cannot take."""
        height, width = self.shape
        return self.crop(0, 0, height - height % 2, width - width % 2)


def chroma_shape(luma_shape: tuple[int, ...]) -> tuple[int, int]:
    """Returns the shape of a 4:2:0 chroma plane: half the height and the width, rounded up."""
    return (luma_shape[0] + 1) // 2, (luma_shape[1] + 1) // 2


def parse_size(size: str, name: object) -> tuple[int, int]:
    """Returns the width and the height of a size such as "1920x1080". Errors begin with `name`."""
    match = re.fullmatch(r"(\d{1,12})x(\d{1,12})", size.lower())
    if not match:
        raise InputError(f"{name}: the frame size must read WIDTHxHEIGHT, not {size!r}")
    width, height = map(int, match.groups())
    check_size(width, height, name)
    return width, height


def check_size(width: int, height: int, name: object) -> None:
    """Raises an `InputError` that begins with `name` if a frame of this size is empty or too large."""
    if width < 1 or height < 1 or width * height > MAX_PIXELS:
        raise InputError(f"{name}: a {width}x{height} frame is outside {SIZE_LIMIT}")
