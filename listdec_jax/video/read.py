"""Reads frames from any source, by handing it to the reader for its kind."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from listdec_jax.errors import InputError
from listdec_jax.output.progress import warn
from listdec_jax.storage.files import PathLike, existing_file
from listdec_jax.video.containers import read_container
from listdec_jax.video.convert import from_rgb
from listdec_jax.video.frame import Frame
from listdec_jax.video.images import IMAGE_SUFFIXES, frame_count, read_animation, read_image
from listdec_jax.video.raw.names import named_format
from listdec_jax.video.raw.y4m import read_y4m
from listdec_jax.video.raw.yuv import HEADERLESS_SUFFIXES, read_yuv

BITSTREAM_SUFFIXES = {".265", ".h265", ".hevc", ".264", ".h264", ".avc", ".jsv", ".bin", ".bit"}
RAW_SUFFIXES = {*HEADERLESS_SUFFIXES, ".y4m"}
VIDEO_SUFFIXES = {
    *(RAW_SUFFIXES - {".raw"}),  # cameras and sound recorders use that ending too
    *BITSTREAM_SUFFIXES,
    *(".mp4", ".m4v", ".mov", ".3gp", ".mkv", ".webm", ".avi", ".wmv", ".asf", ".flv", ".ogv", ".gif"),
    *(".ts", ".mts", ".m2ts", ".mpg", ".mpeg", ".m2v", ".vob", ".mxf", ".nut", ".ivf", ".dv", ".obu"),
}
_SORTED_DIGITS = 20  # numbers in file names are padded to this length, so that they sort as text


def read_frames(source: PathLike, size: str = "", pixel_format: str = "") -> Iterator[Frame]:
    """Streams the frames of a video, as a player would show them.

    Args:
      source: A video file, a still or animated image, or a folder of images in natural order.
      size: The size of raw YUV, such as "1920x1080", if the file's name does not give it.
      pixel_format: Likewise its pixel format, by FFmpeg's name, such as "nv12" or "yuv420p10le".

    Returns:
      An iterator over the frames in display order. The source is opened when the first is asked for.
      If a cut or damaged source gives only some of its frames, a warning says how many.

    Raises:
      InputError: While iterating, if the source is missing or unreadable, or holds no frame.
    """
    return (frame for frame, _ in read_timed(source, size, pixel_format))


def read_timed(
    source: PathLike, size: str = "", pixel_format: str = "", warn: Callable[[str], None] = warn
) -> Iterator[tuple[Frame, float | None]]:
    """Yields each frame with its time in seconds, or with None where the source has no times."""
    path = Path(source)
    if pixel_format:
        named_format(pixel_format)  # a mistyped one is refused whatever the source
    timed_frames = _read_by_kind(path, size, pixel_format, warn)
    first = next(timed_frames, None)
    if first is None:
        raise InputError(f"{source}: it holds no frame that can be decoded")
    yield first
    yield from timed_frames


def ignore(warning: str) -> None:
    """Stands in for `warn` where the user knows of the damage already."""


def visible_entries(folder: Path) -> list[Path]:
    """Lists a folder without hidden files and archive litter, in natural order: frame2 before frame10."""
    entries = (path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))
    return sorted(entries, key=_natural_sort_key)


def images_in(folder: Path) -> list[Path]:
    """Lists the image files that lie directly in a folder, in natural order."""
    return [path for path in visible_entries(folder) if path.suffix.lower() in IMAGE_SUFFIXES]


def _natural_sort_key(path: Path) -> list[str]:
    parts = re.split(r"(\d+)", path.name)
    return [part.zfill(_SORTED_DIGITS) if part.isdigit() else part for part in parts]


def _read_by_kind(
    path: Path, size: str, pixel_format: str, warn: Callable[[str], None]
) -> Iterator[tuple[Frame, float | None]]:
    if path.is_dir():
        frames = _read_folder(path, warn)
    elif (suffix := existing_file(path).suffix.lower()) in IMAGE_SUFFIXES:
        return ((from_rgb(rgb), time) for rgb, time in read_animation(path, warn))
    elif suffix in HEADERLESS_SUFFIXES:
        frames = read_yuv(path, size, pixel_format, warn)
    elif suffix == ".y4m":
        frames = read_y4m(path, warn)
    else:
        return read_container(path, warn)
    return ((frame, None) for frame in frames)


def _read_folder(folder: Path, warn: Callable[[str], None]) -> Iterator[Frame]:
    for path in images_in(folder):
        if frame_count(path) > 1:
            warn(f"{path} is animated; in a folder of images, only its first frame is read")
        yield from_rgb(read_image(path))
