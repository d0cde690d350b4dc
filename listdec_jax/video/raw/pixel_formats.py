"""Defines `PixelFormat`, the layout of a raw frame's bytes, and has FFmpeg unpack such frames."""

import functools
import re
from dataclasses import dataclass
from typing import Literal

import av
import numpy as np

from listdec_jax.video.convert import from_av, from_planes, raw_planes
from listdec_jax.video.frame import Frame

# For each chroma sampling, the rows and the columns of pixels that share one chroma sample.
CHROMA_STEPS = {"420": (2, 2), "422": (1, 2), "444": (1, 1), "411": (1, 4), "440": (2, 1), "410": (4, 4)}
_SAMPLING_OF_STEPS = {steps: sampling for sampling, steps in CHROMA_STEPS.items()}
_PROBE_SIDE = 16  # every chroma step divides it
_LOW_BITS_FORMAT = re.compile(r"((yuva?4\d\dp|gray|gbra?p)\d+|nv20)[lb]e")  # others use the high bits


@dataclass(frozen=True)
class PixelFormat:
    """Is one of FFmpeg's pixel formats, or a variant of it for which FFmpeg has no name."""

    name: str  # FFmpeg's
    swapped: bool = False  # whether U and V have changed places, as in YV12
    low_bits: int = 0  # the depth, if the samples fill only the low bits of a 16-bit format

    def __str__(self) -> str:
        depth = f" of {self.low_bits} bits" if self.low_bits else ""
        return self.name + depth + (" with V before U" if self.swapped else "")

    @property
    def layout(self) -> av.VideoFormat:
        return av.VideoFormat(self.name, _PROBE_SIDE, _PROBE_SIDE)

    @property
    def bits(self) -> int:
        return self.low_bits or self.layout.components[0].bits

    @property
    def dtype(self) -> np.dtype:
        """Returns the type of the words that hold the samples."""
        if self.bits <= 8:
            return np.dtype("u1")
        return np.dtype(">u2" if self.layout.is_big_endian else "<u2")

    @property
    def peak(self) -> int:
        """Returns the largest value that one of those words may have."""
        if self.low_bits or _LOW_BITS_FORMAT.fullmatch(self.name):
            return 2**self.bits - 1
        return int(np.iinfo(self.dtype).max)

    @property
    def is_grey(self) -> bool:
        return len(self.layout.components) < 3 and not self.layout.is_rgb

    def frame_bytes(self, width: int, height: int) -> int:
        return _frame_bytes(self.name, width, height)

    def unpack(self, data: bytes, width: int, height: int) -> Frame:
        """Converts the bytes of one frame."""
        (picture,) = _raw_codec("r", self.name, width, height).decode(av.Packet(data))
        if self.layout.is_rgb or self.bits not in range(8, 17):
            return from_av(picture)
        # With the same depth and chroma sampling, FFmpeg moves the samples and changes none.
        planar = picture.reformat(format=self._planar_name())
        y, *chroma = raw_planes(planar)
        planes = [y, *(reversed(chroma) if self.swapped else chroma)]
        return from_planes(planes, self.bits, full_range=self.name.startswith("yuvj"))

    def _planar_name(self) -> str:
        """Returns the planar, little-endian format that holds the same samples."""
        if self.name.startswith("yuvj"):
            return self.name
        bits = self.layout.components[0].bits
        depth = f"{bits}le" if bits > 8 else ""
        if self.is_grey:
            return f"gray{depth}"
        steps = _PROBE_SIDE // self.layout.chroma_height(), _PROBE_SIDE // self.layout.chroma_width()
        return f"yuv{_SAMPLING_OF_STEPS[steps]}p{depth}"


@functools.cache
def is_readable(name: str) -> bool:
    """Tells whether FFmpeg has this pixel format, and can convert it. Those of GPUs have no bytes to read."""
    if name not in av.video.format.names:
        return False
    layout = av.VideoFormat(name)
    if not layout.components or layout.has_palette:
        return False
    try:
        blank = bytes(_frame_bytes(name, _PROBE_SIDE, _PROBE_SIDE))
        PixelFormat(name).unpack(blank, _PROBE_SIDE, _PROBE_SIDE)
    except (av.FFmpegError, ValueError):
        return False
    return True


@functools.cache
def _frame_bytes(name: str, width: int, height: int) -> int:
    """Has FFmpeg write a frame, since it alone knows how each format pads a row of odd length."""
    (packet,) = _raw_codec("w", name, width, height).encode(av.VideoFrame(width, height, name))
    return packet.size


def _raw_codec(mode: Literal["r", "w"], name: str, width: int, height: int) -> av.VideoCodecContext:
    codec = av.CodecContext.create("rawvideo", mode)
    assert isinstance(codec, av.VideoCodecContext)
    codec.width = width
    codec.height = height
    codec.pix_fmt = name
    return codec
