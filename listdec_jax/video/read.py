"""One reader for every kind of source."""

import re
from collections.abc import Iterator
from pathlib import Path

from listdec_jax.errors import InputError
from listdec_jax.files import PathLike, existing_file
from listdec_jax.video.containers import read_container
from listdec_jax.video.convert import from_rgb
from listdec_jax.video.frame import Frame
from listdec_jax.video.images import IMAGE_SUFFIXES, read_image
from listdec_jax.video.raw import read_y4m, read_yuv

BITSTREAM_SUFFIXES = {".265", ".h265", ".hevc", ".264", ".h264", ".avc", ".jsv", ".bin", ".bit"}
RAW_SUFFIXES = {".yuv", ".y4m"}
VIDEO_SUFFIXES = {
    *RAW_SUFFIXES,
    *BITSTREAM_SUFFIXES,
    *(".mp4", ".m4v", ".mov", ".3gp", ".mkv", ".webm", ".avi", ".wmv", ".asf", ".flv", ".ogv", ".gif"),
    *(".ts", ".mts", ".m2ts", ".mpg", ".mpeg", ".m2v", ".vob", ".mxf", ".nut", ".ivf", ".dv", ".obu"),
}


def read_frames(source: PathLike, size: str = "") -> Iterator[Frame]:
    """Streams a video file, an image or a folder of images. `size` ("1920x1080") is for raw YUV."""
    return (frame for frame, _ in read_timed(source, size))


def read_timed(source: PathLike, size: str = "") -> Iterator[tuple[Frame, float | None]]:
    """Each frame with its time in seconds, where the source has one."""
    untimed = _untimed(Path(source), size)
    frames = read_container(Path(source)) if untimed is None else ((frame, None) for frame in untimed)
    if (first := next(frames, None)) is None:
        raise InputError(f"{source}: it holds no frame that can be decoded")
    yield first
    yield from frames


def visible_entries(folder: Path) -> list[Path]:
    """Without hidden files and archive litter, in natural order: frame2 comes before frame10."""

    def natural(path: Path) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]

    return sorted((p for p in folder.iterdir() if not p.name.startswith((".", "__MACOSX"))), key=natural)


def images_in(folder: Path) -> list[Path]:
    return [path for path in visible_entries(folder) if path.suffix.lower() in IMAGE_SUFFIXES]


def _untimed(path: Path, size: str) -> Iterator[Frame] | None:
    if path.is_dir():
        return (from_rgb(read_image(image)) for image in images_in(path))
    suffix = existing_file(path).suffix.lower()
    if suffix in IMAGE_SUFFIXES:
        return iter([from_rgb(read_image(path))])
    if suffix == ".yuv":
        return read_yuv(path, size)
    return read_y4m(path) if suffix == ".y4m" else None
