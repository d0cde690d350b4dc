"""Reads Y4M, the raw video whose header gives its size and format."""

import io
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from listdec_jax.errors import InputError
from listdec_jax.video.convert import from_planes
from listdec_jax.video.frame import Frame, parse_size
from listdec_jax.video.raw.pixel_formats import CHROMA_STEPS

Y4M_START_BYTES = 4096  # more than any header line, and the line that opens the first frame
_LONGEST_Y4M_LINE = 4096
_PLAIN_MARKER = b"FRAME\n"  # it opens each frame, and may also carry parameters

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


def read_y4m(path: Path, warn: Callable[[str], None]) -> Iterator[Frame]:
    """Streams Y4M with any chroma tag. The fields of an interlaced frame stay woven together.

    A cut last frame is reported at the start, since few callers read to the end.
    """
    with path.open("rb") as file:
        layout = _read_y4m_layout(path, file)
        starts, is_cut = _find_frames(path, file, layout.frame_bytes)
        if is_cut and not starts:
            raise InputError(f"{path}: truncated within its first frame")
        if is_cut:
            warn(f"{path} is cut short: {len(starts)} of its {len(starts) + 1} frames can be read")
        for marker_start in starts:
            file.seek(marker_start)
            _skip_marker(path, file)
            yield layout.to_frame(file.read(layout.frame_bytes))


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


def _find_frames(path: Path, file: BinaryIO, frame_bytes: int) -> tuple[Sequence[int], bool]:
    """Returns the byte at which each whole frame's marker starts, and whether a cut frame follows."""
    length = path.stat().st_size
    first = file.tell()
    period = len(_PLAIN_MARKER) + frame_bytes
    if (length - first) % period == 0:  # as nearly always, and then a long file need not be walked
        return range(first, length, period), False
    starts: list[int] = []
    while (start := file.tell()) < length:
        _skip_marker(path, file)
        if file.seek(frame_bytes, io.SEEK_CUR) > length:
            return starts, True
        starts.append(start)
    return starts, False


def _skip_marker(path: Path, file: BinaryIO) -> None:
    """Reads the line that opens a frame, or as much of it as a cut file has."""
    marker = file.readline(_LONGEST_Y4M_LINE)
    if not marker.startswith(b"FRAME") and not _PLAIN_MARKER.startswith(marker):
        raise InputError(f"{path}: damaged Y4M frame before byte {file.tell()}")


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
    width, height = parse_size(size, name)
    if chroma == "mono":
        return [(height, width)]
    down, across = CHROMA_STEPS[chroma]
    chroma_shape = (math.ceil(height / down), math.ceil(width / across))
    return [(height, width), chroma_shape, chroma_shape]
