"""One picture as 8-bit 4:2:0 planes."""

from dataclasses import dataclass

import numpy as np

from listdec_jax.bitstream.codecs import MAX_PIXELS
from listdec_jax.errors import InputError


def check_size(width: int, height: int, name: object) -> None:
    if width < 1 or height < 1 or width * height > MAX_PIXELS:
        raise InputError(f"{name}: a {width}x{height} frame is outside the limit of 8192x4352 pixels")


@dataclass(frozen=True, eq=False)
class Frame:
    """BT.601 limited-range planes: `y` is (H, W); `u` and `v` are half that, rounded up.

    Y=U=V=0 marks a lost pixel, one that the decoder never wrote.
    """

    y: np.ndarray
    u: np.ndarray
    v: np.ndarray

    def __post_init__(self) -> None:
        if any(getattr(p, "dtype", None) != np.uint8 or p.ndim != 2 or not p.size for p in self.planes):
            raise InputError("a Frame takes three two-dimensional uint8 arrays")
        half = tuple((side + 1) // 2 for side in self.y.shape)
        if not self.u.shape == self.v.shape == half:
            raise InputError(f"4:2:0 chroma planes must be {half}, not {self.u.shape} and {self.v.shape}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and all(map(np.array_equal, self.planes, other.planes))

    @classmethod
    def blank(cls, height: int, width: int) -> "Frame":
        """A frame that is lost throughout."""
        chroma = np.zeros(((height + 1) // 2, (width + 1) // 2), np.uint8)
        return cls(np.zeros((height, width), np.uint8), chroma, chroma)

    @property
    def planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.y, self.u, self.v

    @property
    def shape(self) -> tuple[int, int]:
        """(height, width)."""
        return self.y.shape[0], self.y.shape[1]

    @property
    def lost(self) -> np.ndarray:
        """(H, W) mask of Y=U=V=0, with nearest-neighbour chroma."""
        chroma = ((self.u | self.v) == 0).repeat(2, 0).repeat(2, 1)
        return (self.y == 0) & chroma[: self.shape[0], : self.shape[1]]

    def crop(self, top: int, left: int, height: int, width: int) -> "Frame":
        """A view of a region whose corner is at even coordinates."""
        chroma = np.s_[top // 2 : (top + height + 1) // 2, left // 2 : (left + width + 1) // 2]
        return Frame(self.y[top : top + height, left : left + width], self.u[chroma], self.v[chroma])

    def even(self) -> "Frame":
        """Without an odd last row or column, which 4:2:0 encoders cannot take."""
        return self.crop(0, 0, self.shape[0] & ~1, self.shape[1] & ~1)
