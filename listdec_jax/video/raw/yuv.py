"""Reads raw video without a header, whose size and pixel format come from its name or from the user."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from listdec_jax.errors import InputError
from listdec_jax.video.frame import Frame, parse_size
from listdec_jax.video.raw import checks
from listdec_jax.video.raw.names import HOW_TO_NAME_A_FORMAT, formats_in_name, named_format, size_in_name
from listdec_jax.video.raw.pixel_formats import PixelFormat

FORMAT_SUFFIXES = {".nv12", ".nv21", ".i420", ".yv12", ".yuyv", ".yuy2", ".uyvy", ".p010", ".gray"}
HEADERLESS_SUFFIXES = {".yuv", ".raw", ".rgb", *FORMAT_SUFFIXES}
HOW_TO_MIX_FORMATS = (
    "a size or a pixel format that you give holds for all raw files, so where they differ, give none, and "
    "put each one's in its name, as in NAME_352x288_yuv420p10le.yuv"
)


class RawLayout(NamedTuple):
    """Says how the bytes of a file divide into frames."""

    width: int
    height: int
    pixel_format: PixelFormat

    def __str__(self) -> str:
        return f"{self.width}x{self.height} {self.pixel_format}"

    @property
    def frame_bytes(self) -> int:
        return self.pixel_format.frame_bytes(self.width, self.height)

    def unpack(self, data: bytes) -> Frame:
        return self.pixel_format.unpack(data, self.width, self.height)


def read_yuv(path: Path, size: str, pixel_format: str, warn: Callable[[str], None]) -> Iterator[Frame]:
    """Streams raw video. A cut last frame is reported at the start, since few callers read to the end."""
    layout = raw_layout(path, size, pixel_format)
    frame_bytes = layout.frame_bytes
    length = path.stat().st_size
    count, excess = divmod(length, frame_bytes)
    with path.open("rb") as file:
        if excess:
            sizes = f"{length} bytes, but a frame takes {frame_bytes}"
            if not count:
                raise InputError(f"{path}: truncated, or not {layout}: {sizes}")
            first = layout.unpack(file.read(frame_bytes))
            if checks.has_other_size(path, first, frame_bytes, layout.pixel_format.dtype):
                raise InputError(f"{path}: not {layout}: {sizes}; give its true size and pixel format")
            warn(f"{path} is cut short, if it is {layout}: {count} of its {count + 1} frames can be read")
            file.seek(0)
        for _ in range(count):
            yield layout.unpack(file.read(frame_bytes))


def raw_layout(path: Path, size: str = "", pixel_format: str = "") -> RawLayout:
    """Returns a file's layout. `size` ("1920x1080") and `pixel_format` ("nv12") override its name.

    A format from the name is refused if the data contradicts it. The user's own is refused only if the
    data cannot have it, as when it is meant for the other files.
    """
    size = size or size_in_name(path)
    if not size:
        raise InputError(f"{path}: raw YUV needs its size: put WIDTHxHEIGHT in the name or the size option")
    width, height = parse_size(size, path)
    if pixel_format:
        layout = RawLayout(width, height, named_format(pixel_format))
        if checks.overflows(path, layout.pixel_format, layout.frame_bytes):
            raise InputError(
                f"{path}: not {layout.pixel_format}, since its samples do not fit in "
                f"{layout.pixel_format.bits} bits; {HOW_TO_MIX_FORMATS}"
            )
        return layout
    layout, plainer = (RawLayout(width, height, named) for named in formats_in_name(path))
    if layout != plainer and _suits_better(path, plainer, layout):
        layout = plainer
    if fault := checks.depth_fault(path, layout.pixel_format, layout.frame_bytes):
        raise InputError(
            f"{path}: not {layout.pixel_format}, since {fault}; for its true format, {HOW_TO_NAME_A_FORMAT}"
        )
    return layout


def _suits_better(path: Path, plainer: RawLayout, stated: RawLayout) -> bool:
    """Tells whether the data shows that a word such as "gray" or "400" in the name is not its format."""
    if stated.pixel_format.bits > 8 and plainer.pixel_format.bits == 8:
        return not checks.looks_16_bit(path, plainer.frame_bytes)
    dtype = plainer.pixel_format.dtype
    if checks.repeats_better(path, stated.frame_bytes, plainer.frame_bytes, dtype):
        return False
    length = path.stat().st_size
    alone_fits = length % plainer.frame_bytes == 0 and length % stated.frame_bytes != 0
    return alone_fits or checks.repeats_better(path, plainer.frame_bytes, stated.frame_bytes, dtype)
