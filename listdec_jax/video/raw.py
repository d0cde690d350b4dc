"""Uncompressed video: raw planar YUV and Y4M."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from listdec_jax.errors import InputError
from listdec_jax.video.convert import from_planes
from listdec_jax.video.frame import Frame, check_size

_NAMED_SIZES = {
    "qcif": "176x144",
    "cif": "352x288",
    "4cif": "704x576",
    "720p": "1280x720",
    "1080p": "1920x1080",
    "2160p": "3840x2160",
}
Y4M_START_BYTES = 4096  # more than any header line, and the line that opens the first frame
_CHROMA_STEPS = {"420": (2, 2), "422": (1, 2), "444": (1, 1), "411": (1, 4)}


@dataclass(frozen=True)
class _Layout:
    shapes: list[tuple[int, int]]
    bits: int
    full_range: bool = False

    @classmethod
    def of(cls, path: object, size: str, chroma: str, bits: int, full_range: bool = False) -> "_Layout":
        if not (match := re.fullmatch(r"(\d{1,12})x(\d{1,12})", size.lower())):
            raise InputError(f"{path}: the frame size must read WIDTHxHEIGHT, not {size!r}")
        width, height = map(int, match.groups())
        check_size(width, height, path)
        shapes = [(height, width)]
        if chroma in _CHROMA_STEPS:
            down, across = _CHROMA_STEPS[chroma]
            shapes += 2 * [(-(-height // down), -(-width // across))]
        return cls(shapes, bits, full_range)

    @property
    def size(self) -> int:
        return sum(height * width for height, width in self.shapes) * (1 if self.bits == 8 else 2)

    def frame(self, data: bytes) -> Frame:
        samples = np.frombuffer(data, "u1" if self.bits == 8 else "<u2", self.size // (1 + (self.bits > 8)))
        parts = np.split(
            samples, np.cumsum([height * width for height, width in self.shapes[:-1]], dtype=int)
        )
        return from_planes(list(map(np.reshape, parts, self.shapes)), self.bits, self.full_range)


def read_yuv(path: Path, size: str = "") -> Iterator[Frame]:
    """8-bit 4:2:0 unless the name says otherwise, as in `park_1920x1080_422_10bit.yuv`."""
    name = re.sub(r"\d+x\d+", "_", path.stem.lower())
    stated = re.search(r"\d+x\d+", path.stem.lower())
    named = re.search(rf"(?<![a-z0-9])({'|'.join(_NAMED_SIZES)})(?![a-z])", name)
    size = size or (stated[0] if stated else _NAMED_SIZES[named[1]] if named else "")
    if not size:
        raise InputError(f"{path}: raw YUV needs its size: put WIDTHxHEIGHT in the name or the size option")
    chroma = re.search(r"(?<!\d)(420|422|444)(?!\d)", name)
    depth = re.search(r"(?<!\d)(10|12|16)_?-?bit|4\d\dp(10|12|16)", name)
    layout = _Layout.of(path, size, chroma[1] if chroma else "420", int(depth[1] or depth[2]) if depth else 8)
    if (length := path.stat().st_size) % layout.size:
        raise InputError(f"{path}: truncated, or not {size}: {length} bytes, but a frame takes {layout.size}")
    with path.open("rb") as file:
        while data := file.read(layout.size):
            yield layout.frame(data)


def y4m_rate(path: Path) -> float | None:
    with path.open("rb") as file:
        found = re.search(r" F([1-9]\d*):([1-9]\d*)", " ".join(_header(file)))
    return int(found[1]) / int(found[2]) if found else None


def _header(file: BinaryIO) -> list[str]:
    return file.readline(4096).decode("latin-1").split()


def read_y4m(path: Path) -> Iterator[Frame]:
    """Any chroma tag. The fields of an interlaced frame stay woven together."""
    with path.open("rb") as file:
        layout, length = _y4m_layout(path, file)
        while marker := file.readline(4096):
            data = file.read(length)
            if not marker.startswith(b"FRAME") or len(data) < length:
                raise InputError(f"{path}: truncated or damaged Y4M frame before byte {file.tell()}")
            yield layout.frame(data)


def y4m_length(name: object, start: bytes, frames: int) -> int:
    """Gives the byte at which that many frames end, in a Y4M file that begins with `start`."""
    file = io.BytesIO(start)
    _, frame_bytes = _y4m_layout(name, file)
    return file.tell() + frames * (len(file.readline()) + frame_bytes)


def is_whole_y4m(path: Path, frames: int) -> bool:
    """Tells whether a file is a Y4M header and exactly that many frames."""
    with path.open("rb") as file:
        try:
            _, frame_bytes = _y4m_layout(path, file)
        except InputError:
            return False
        for _ in range(frames):
            if not file.readline(4096).startswith(b"FRAME"):
                return False
            file.seek(frame_bytes, io.SEEK_CUR)
        return file.tell() == path.stat().st_size


def _y4m_layout(name: object, file: BinaryIO) -> tuple[_Layout, int]:
    """Reads the header. Gives the layout, and the bytes of a frame, which may include an alpha plane."""
    words = _header(file)
    tags = {word[0]: word[1:] for word in words[1:]}
    colour = re.fullmatch(
        r"(420|422|444|411|mono)(?:p?(9|1\d)|jpeg|mpeg2|paldv|(alpha))?", tags.get("C", "420")
    )
    if words[:1] != ["YUV4MPEG2"] or not colour:
        raise InputError(f"{name}: not a Y4M header with a known chroma tag")
    size = f"{tags.get('W')}x{tags.get('H')}"
    layout = _Layout.of(name, size, colour[1], int(colour[2] or 8), "XCOLORRANGE=FULL" in words)
    return layout, layout.size * 4 // 3 if colour[3] else layout.size
