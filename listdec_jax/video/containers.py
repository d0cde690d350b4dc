"""Compressed video in any container that FFmpeg reads."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import CODECS, MAX_PIXELS, Codec
from listdec_jax.errors import InputError
from listdec_jax.files import existing_file
from listdec_jax.progress import warn
from listdec_jax.video.convert import from_av
from listdec_jax.video.frame import Frame, check_size

_TEXT_FORMATS = {"tty", "bin", "xbin", "idf", "adf"}  # FFmpeg would play these as ANSI art

Matrix = tuple[bool, bool, bool]  # transpose, then mirror left to right, then top to bottom
_UPRIGHT = (False, False, False)


@contextlib.contextmanager
def open_video(path: Path) -> Iterator[tuple[av.container.InputContainer, av.VideoStream]]:
    """The container and its main video stream; FFmpeg's errors come out as `InputError`."""
    limit = {"max_pixels": str(MAX_PIXELS)}
    name = f"file:{existing_file(path)}"  # a colon in a file name is no protocol
    try:
        with av.open(name, "r", options=limit, metadata_errors="replace") as container:
            stream = container.streams.best("video")
            if not isinstance(stream, av.VideoStream) or container.format.name in _TEXT_FORMATS:
                raise InputError(f"{path}: not a video: it has no video stream")
            if not stream.codec_context or not stream.codec_context.width:
                raise InputError(f"{path}: not a readable video, or outside the limit of 8192x4352 pixels")
            check_size(stream.codec_context.width, stream.codec_context.height, path)
            yield container, stream
    except av.FFmpegError as error:
        raise InputError(f"{path}: not a readable video ({error.strerror})") from None


def read_container(path: Path) -> Iterator[tuple[Frame, float | None]]:
    """Frames as a player shows them, damage concealed, each with its time if it has one."""
    with open_video(path) as (container, stream):
        stream.codec_context.thread_count = 1  # with threads, concealment varies from run to run
        matrix = None
        for picture in _readable(path, container, stream, lambda packet: packet.decode()):
            matrix = matrix or _display_matrix(picture)
            yield Frame(*(_as_displayed(plane, matrix) for plane in from_av(picture).planes)), picture.time


def is_turned(path: Path) -> bool:
    """Whether the container asks for its pictures to be rotated or mirrored."""
    with open_video(path) as (container, stream):
        first = next(_readable(path, container, stream, lambda packet: packet.decode()), None)
        return first is not None and _display_matrix(first) != _UPRIGHT


def probe(path: Path) -> tuple[Codec | None, float]:
    """The codec, if HEVC or H.264, and the frame rate."""
    with open_video(path) as (_, stream):
        return CODECS.get(stream.codec_context.name), float(stream.guessed_rate or stream.average_rate or 30)


def read_units(path: Path) -> Iterator[bytes]:
    """The NAL units of an HEVC or H.264 file, raw or in a container, without re-encoding."""
    return (unit for units, _ in read_samples(path) for unit in units)


def read_samples(path: Path) -> Iterator[tuple[list[bytes], float | None]]:
    """The same, as the container groups and times them."""
    with open_video(path) as (container, stream):
        name = stream.codec_context.name
        if name not in CODECS:
            raise InputError(f"{path}: holds {name} video, not HEVC or H.264")
        to_annexb = av.BitStreamFilterContext(f"{name}_mp4toannexb", stream)
        for packet in _readable(path, container, stream, lambda p: to_annexb.filter(p if p.size else None)):
            seconds = None if packet.pts is None else float(packet.pts * stream.time_base)
            yield annexb.split(bytes(packet)), seconds


def _readable(
    path: Path,
    container: av.container.InputContainer,
    stream: av.VideoStream,
    read: Callable[[av.Packet], Iterable[Any]],
) -> Iterator[Any]:
    """What `read` makes of each packet that it accepts, with a warning if any is refused or missing."""
    good = bad = 0
    for packet in _packets(container, stream):
        is_a_frame = packet.size > 0  # a filter empties it
        try:
            results = list(read(packet))
        except av.InvalidDataError:
            bad += 1
            continue
        good += is_a_frame
        yield from results
    indexed = len(stream.index_entries) if "mp4" in container.format.name else 0
    if good and (bad or good < indexed):
        warn(f"{path} is damaged or cut short: {good} of its {max(good + bad, indexed)} frames can be read")


def _packets(container: av.container.InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
    """Up to any place where the container itself is broken, and then the empty one that flushes."""
    try:
        yield from container.demux(stream)
    except av.InvalidDataError:
        flush: av.Packet = av.Packet()
        flush.stream = stream
        yield flush


def _display_matrix(picture: av.VideoFrame) -> Matrix:
    """To the nearest quarter turn."""
    if not (side_data := picture.side_data.get("DISPLAYMATRIX")):
        return _UPRIGHT
    a, b, _, c, d = np.frombuffer(bytes(side_data), np.int32)[:5].tolist()
    return (False, a < 0, d < 0) if abs(a) >= abs(b) else (True, c < 0, b < 0)


def _as_displayed(plane: np.ndarray, matrix: Matrix) -> np.ndarray:
    transposed, mirrored, upside_down = matrix
    return (plane.T if transposed else plane)[:: -1 if upside_down else 1, :: -1 if mirrored else 1]
