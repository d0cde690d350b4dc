"""Candidates that come as files: images, uncompressed video, bitstreams, or a mix."""

import itertools
from pathlib import Path

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import detect_codec
from listdec_jax.errors import InputError
from listdec_jax.files import existing_file
from listdec_jax.repair.choose import decode_candidates
from listdec_jax.scoring.base import Image
from listdec_jax.video.containers import probe, read_units
from listdec_jax.video.images import IMAGE_SUFFIXES, read_image
from listdec_jax.video.read import BITSTREAM_SUFFIXES, RAW_SUFFIXES, read_frames


def load_candidates(
    paths: list[Path], frame: int | None, size: str, validate: bool
) -> tuple[dict[int, Image], Image | None]:
    """The images of the candidates that stay in the running, and the frame before them if they share it.

    Without `frame`, videos are compared at the first frame in which they differ.
    """
    if frame is not None and frame < 0:
        raise InputError(f"the frame must be 0 or more, not {frame}")
    images: dict[int, Image] = {
        i: read_image(path) for i, path in enumerate(paths) if path.suffix.lower() in IMAGE_SUFFIXES
    }
    videos = {i: path for i, path in enumerate(paths) if i not in images}
    if not videos:
        return images, None
    if all(map(_is_coded, videos.values())):
        streams = [read_stream(path) for path in videos.values()]
        frames, previous = decode_candidates(
            streams, _first_difference(streams) if frame is None else frame, validate
        )
        images |= {list(videos)[number]: decoded for number, decoded in frames.items()}
        return dict(sorted(images.items())), previous
    current, before = _frames_at(list(videos.values()), frame, size)
    return dict(sorted((images | dict(zip(videos, current))).items())), before


def _is_coded(path: Path) -> bool:
    suffix = existing_file(path).suffix.lower()
    return suffix in BITSTREAM_SUFFIXES or (suffix not in RAW_SUFFIXES and probe(path)[0] is not None)


def read_stream(path: Path) -> bytes:
    if path.suffix.lower() not in BITSTREAM_SUFFIXES:
        return annexb.join(read_units(path))
    try:
        detect_codec(annexb.split(stream := path.read_bytes()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return stream


def _first_difference(streams: list[bytes]) -> int:
    split = [annexb.split(stream) for stream in streams]
    common = next((i for i, units in enumerate(zip(*split)) if len(set(units)) > 1), 0)
    # Any candidate may have a damaged header there; the most pictures means that none was glued together.
    return max(len(list(annexb.pictures(units[: common + 1], detect_codec(units)))) for units in split) - 1


def _frames_at(paths: list[Path], frame: int | None, size: str) -> tuple[tuple[Image, ...], Image | None]:
    first, previous = None, None
    for number, frames in enumerate(itertools.zip_longest(*(read_frames(path, size) for path in paths))):
        if None in frames:
            break
        first, alike = first or frames, all(other == frames[0] for other in frames)
        if number == frame or (frame is None and not alike):
            return frames, previous
        previous = frames[0] if alike else None
    if frame is not None or not first:
        short = paths[frames.index(None)] if None in frames else paths[0]
        raise InputError(f"{short}: has no frame {frame}")
    return first, None
