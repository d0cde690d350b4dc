"""Reads uncompressed video: raw planar YUV, whose name gives its format, and Y4M, whose header does."""

import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from listdec_jax.errors import InputError
from listdec_jax.video.convert import from_planes
from listdec_jax.video.frame import Frame, check_size

Y4M_START_BYTES = 4096  # more than any header line, and the line that opens the first frame
_LONGEST_Y4M_LINE = 4096

_NAMED_SIZES = {
    "qcif": "176x144",
    "cif": "352x288",
    "4cif": "704x576",
    "720p": "1280x720",
    "1080p": "1920x1080",
    "2160p": "3840x2160",
}
# For each chroma sampling, the rows and the columns of pixels that share one chroma sample.
_CHROMA_STEPS = {"420": (2, 2), "422": (1, 2), "444": (1, 1), "411": (1, 4)}

_SIZE_IN_NAME = re.compile(r"\d+x\d+")
_NAMED_SIZE_IN_NAME = re.compile(rf"(?<![a-z0-9])({'|'.join(_NAMED_SIZES)})(?![a-z])")
_CHROMA_IN_NAME = re.compile(r"(?<!\d)(420|422|444)(?!\d)")
_BITS_IN_NAME = re.compile(r"(?<!\d)(10|12|16)_?-?bit|4\d\dp(10|12|16)")  # as in "10bit" or "420p10"
_Y4M_COLOUR_TAG = re.compile(
    r"(?P<chroma>420|422|444|411|mono)(?:p?(?P<bits>9|1\d)|jpeg|mpeg2|paldv|(?P<alpha>alpha))?"
)


@dataclass(frozen=True)
class _Layout:
    """Says how the bytes of one frame divide into planes."""

    shapes: list[tuple[int, int]]  # of the luma, and of the chroma planes if there are any
    bits: int
    full_range: bool = False
    has_alpha: bool = False  # a fourth plane after the three of 4:4:4, which is skipped

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("u1" if self.bits == 8 else "<u2")

    @property
    def plane_samples(self) -> list[int]:
        return [height * width for height, width in self.shapes]

    @property
    def frame_bytes(self) -> int:
        colour_bytes = sum(self.plane_samples) * self.dtype.itemsize
        return colour_bytes * 4 // 3 if self.has_alpha else colour_bytes

    def to_frame(self, data: bytes) -> Frame:
        samples = np.frombuffer(data, self.dtype, count=sum(self.plane_samples))
        flat_planes = np.split(samples, np.cumsum(self.plane_samples[:-1], dtype=int))
        planes = [plane.reshape(shape) for plane, shape in zip(flat_planes, self.shapes)]
        return from_planes(planes, self.bits, self.full_range)


def read_yuv(path: Path, size: str = "") -> Iterator[Frame]:
    """Streams raw YUV, as 8-bit 4:2:0 unless its name says otherwise, as `park_1920x1080_422_10bit` does.

    `size` ("1920x1080") overrides any size in the name.
    """
    stem = path.stem.lower()
    size = size or _size_in_name(stem)
    if not size:
        raise InputError(f"{path}: raw YUV needs its size: put WIDTHxHEIGHT in the name or the size option")
    chroma, bits = _format_in_name(stem)
    layout = _Layout(_plane_shapes(path, size, chroma), bits)
    frame_bytes = layout.frame_bytes
    length = path.stat().st_size
    if length % frame_bytes:
        raise InputError(f"{path}: truncated, or not {size}: {length} bytes, but a frame takes {frame_bytes}")
    with path.open("rb") as file:
        while data := file.read(frame_bytes):
            yield layout.to_frame(data)


def read_y4m(path: Path) -> Iterator[Frame]:
    """Streams Y4M with any chroma tag. The fields of an interlaced frame stay woven together."""
    with path.open("rb") as file:
        layout = _read_y4m_layout(path, file)
        while marker := file.readline(_LONGEST_Y4M_LINE):
            data = file.read(layout.frame_bytes)
            if not marker.startswith(b"FRAME") or len(data) < layout.frame_bytes:
                raise InputError(f"{path}: truncated or damaged Y4M frame before byte {file.tell()}")
            yield layout.to_frame(data)


def y4m_rate(path: Path) -> float | None:
    """Returns the frames a second of a Y4M file, if its header states them."""
    with path.open("rb") as file:
        header = " ".join(_read_y4m_header(file))
    fraction = re.search(r" F([1-9]\d*):([1-9]\d*)", header)
    return int(fraction[1]) / int(fraction[2]) if fraction else None


def y4m_length(name: object, start: bytes, frames: int) -> int:
    """Returns the byte at which that many frames end, in a Y4M file that begins with `start`."""
    file = io.BytesIO(start)
    layout = _read_y4m_layout(name, file)
    header_bytes = file.tell()
    marker_bytes = len(file.readline())
    return header_bytes + frames * (marker_bytes + layout.frame_bytes)


def is_whole_y4m(path: Path, frames: int) -> bool:
    """Tells whether a file is a Y4M header and exactly that many frames."""
    with path.open("rb") as file:
        try:
            layout = _read_y4m_layout(path, file)
        except InputError:
            return False
        for _ in range(frames):
            if not file.readline(_LONGEST_Y4M_LINE).startswith(b"FRAME"):
                return False
            file.seek(layout.frame_bytes, io.SEEK_CUR)
        return file.tell() == path.stat().st_size


def _size_in_name(stem: str) -> str:
    """Returns the WIDTHxHEIGHT that a file's name gives in figures or by a word such as "cif", or ""."""
    if in_figures := _SIZE_IN_NAME.search(stem):
        return in_figures[0]
    if named := _NAMED_SIZE_IN_NAME.search(stem):
        return _NAMED_SIZES[named[1]]
    return ""


def _format_in_name(stem: str) -> tuple[str, int]:
    """Returns the chroma sampling and the bit depth that a file's name gives, or else "420" and 8."""
    stem = _SIZE_IN_NAME.sub("_", stem)  # a side of 444 pixels is no chroma sampling
    stated_chroma = _CHROMA_IN_NAME.search(stem)
    stated_bits = _BITS_IN_NAME.search(stem)
    chroma = stated_chroma[1] if stated_chroma else "420"
    bits = int(stated_bits[1] or stated_bits[2]) if stated_bits else 8
    return chroma, bits


def _read_y4m_header(file: BinaryIO) -> list[str]:
    return file.readline(_LONGEST_Y4M_LINE).decode("latin-1").split()


def _read_y4m_layout(name: object, file: BinaryIO) -> _Layout:
    """Reads the header, and leaves the file at its first frame."""
    words = _read_y4m_header(file)
    tags = {word[0]: word[1:] for word in words[1:]}
    colour = _Y4M_COLOUR_TAG.fullmatch(tags.get("C", "420"))
    if words[:1] != ["YUV4MPEG2"] or not colour:
        raise InputError(f"{name}: not a Y4M header with a known chroma tag")
    return _Layout(
        shapes=_plane_shapes(name, f"{tags.get('W')}x{tags.get('H')}", colour["chroma"]),
        bits=int(colour["bits"] or 8),
        full_range="XCOLORRANGE=FULL" in words,
        has_alpha=bool(colour["alpha"]),
    )


def _plane_shapes(name: object, size: str, chroma: str) -> list[tuple[int, int]]:
    """Checks a size such as "1920x1080", and returns the shape of each plane."""
    match = re.fullmatch(r"(\d{1,12})x(\d{1,12})", size.lower())
    if not match:
        raise InputError(f"{name}: the frame size must read WIDTHxHEIGHT, not {size!r}")
    width, height = map(int, match.groups())
    check_size(width, height, name)
    if chroma == "mono":
        return [(height, width)]
    down, across = _CHROMA_STEPS[chroma]
    chroma_shape = (math.ceil(height / down), math.ceil(width / across))
    return [(height, width), chroma_shape, chroma_shape]
