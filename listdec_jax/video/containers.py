"""Reads compressed video from any container that FFmpeg knows, as frames or as NAL units."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import CODECS, Codec
from listdec_jax.errors import InputError
from listdec_jax.output.progress import warn
from listdec_jax.storage.files import existing_file
from listdec_jax.video.convert import from_av
from listdec_jax.video.frame import SIZE_LIMIT, Frame, check_size
from listdec_jax.video.player import open_file, set_up_decoder

DEFAULT_RATE = 30.0  # frames a second, for a source that states none
_TEXT_FORMATS = {"tty", "bin", "xbin", "idf", "adf"}  # FFmpeg would play these as ANSI art
_WITH_UNSHOWN_PACKETS = {"vp8", "vp9", "mpeg4"}  # a sound stream of these may have packets that give no frame


@dataclass
class _PacketCounts:
    """Counts the packets of a stream."""

    accepted: int = 0
    missing: int = 0  # those that FFmpeg refused, or that the index lists and the file lacks


class _Orientation(NamedTuple):
    """Says what a player does to a picture before showing it, in this order."""

    transpose: bool = False
    flip_left_right: bool = False
    flip_up_down: bool = False

    def apply(self, plane: np.ndarray) -> np.ndarray:
        if self.transpose:
            plane = plane.T
        if self.flip_left_right:
            plane = plane[:, ::-1]
        if self.flip_up_down:
            plane = plane[::-1]
        return plane


def read_container(path: Path, warn: Callable[[str], None] = warn) -> Iterator[tuple[Frame, float | None]]:
    """Yields the frames as a player shows them, damage concealed, each with its time if it has one."""
    with _open_video(path) as (container, stream):
        orientation = None
        counts = _PacketCounts()
        shown = 0
        interlaced = 0
        for picture in _read_packets(container, stream, functools.partial(_decode, path), counts):
            if orientation is None:
                orientation = _orientation_of(picture)
            shown += 1
            interlaced += picture.interlaced_frame
            try:
                frame = from_av(picture)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            yield Frame(*map(orientation.apply, frame.planes)), picture.time

        # A decoder accepts a packet whose reference pictures are lost, and then gives no frame for it.
        dropped = max(counts.accepted - shown, 0)
        # H.264 may send the two fields of a frame in two packets.
        may_be_fields = stream.codec_context.name == "h264" and dropped <= interlaced
        if may_be_fields or stream.codec_context.name in _WITH_UNSHOWN_PACKETS:
            dropped = 0
        _warn_of_loss(path, shown, counts.missing + dropped, warn)


def read_units(path: Path) -> Iterator[bytes]:
    """Yields the NAL units of an HEVC or H.264 file, raw or in a container, without re-encoding."""
    return (unit for units, _ in read_samples(path) for unit in units)


def read_samples(path: Path) -> Iterator[tuple[list[bytes], float | None]]:
    """Yields the NAL units of each of the container's samples, and its time in seconds if it has one."""
    with _open_video(path) as (container, stream):
        name = stream.codec_context.name
        if name not in CODECS:
            raise InputError(f"{path}: holds {name} video, not HEVC or H.264")
        annexb_filter = av.BitStreamFilterContext(f"{name}_mp4toannexb", stream)

        def to_annexb(packet: av.Packet) -> list[av.Packet]:
            return annexb_filter.filter(packet if packet.size else None)  # None flushes the filter

        counts = _PacketCounts()
        for packet in _read_packets(container, stream, to_annexb, counts):
            seconds = None if packet.pts is None else float(packet.pts * stream.time_base)
            yield annexb.split(bytes(packet)), seconds
        _warn_of_loss(path, counts.accepted, counts.missing, warn)


def probe(path: Path) -> tuple[Codec | None, float]:
    """Returns a file's codec, if that is HEVC or H.264, and its frame rate."""
    with _open_video(path) as (_, stream):
        rate = stream.guessed_rate or stream.average_rate or DEFAULT_RATE
        return CODECS.get(stream.codec_context.name), float(rate)


def is_rotated_or_mirrored(path: Path) -> bool:
    """Tells whether the container asks a player to rotate or mirror its pictures."""
    with _open_video(path) as (container, stream):
        first = next(_read_packets(container, stream, av.Packet.decode, _PacketCounts()), None)
        return first is not None and any(_orientation_of(first))


@contextlib.contextmanager
def _open_video(path: Path) -> Iterator[tuple[av.container.InputContainer, av.VideoStream]]:
    """Opens a container and its main video stream. FFmpeg's errors come out as `InputError`."""
    failure = av.FFmpegError  # Python may close a half-read video as it exits, when the name `av` is gone
    try:
        with open_file(existing_file(path)) as container:
            stream = container.streams.best("video")
            if not isinstance(stream, av.VideoStream) or container.format.name in _TEXT_FORMATS:
                raise InputError(f"{path}: not a video: it has no video stream")
            if not stream.codec_context or not stream.codec_context.width:
                raise InputError(f"{path}: not a readable video, or outside {SIZE_LIMIT}")
            check_size(stream.codec_context.width, stream.codec_context.height, path)
            set_up_decoder(stream.codec_context)
            yield container, stream
    except failure as error:
        raise InputError(f"{path}: not a readable video ({error.strerror})") from None


def _decode(path: Path, packet: av.Packet) -> list[av.VideoFrame]:
    """Decodes a packet. If the stream has grown past the size limit, the error says so."""
    stream = packet.stream
    assert isinstance(stream, av.VideoStream)
    try:
        return stream.decode(packet)
    except av.FFmpegError:
        if stream.width:  # some decoders forget the size when they fail
            check_size(stream.width, stream.height, path)
        raise


def _read_packets(
    container: av.container.InputContainer,
    stream: av.VideoStream,
    read: Callable[[av.Packet], Iterable[Any]],
    counts: _PacketCounts,
) -> Iterator[Any]:
    """Yields what `read` makes of each packet, and counts the packets in `counts`."""
    seen = 0
    for packet in _demux(container, stream):
        # These are asked first, because a filter empties the packet.
        seen += packet.size > 0
        is_to_be_shown = packet.size > 0 and not packet.is_discard  # an edit list may hide it
        try:
            results = list(read(packet))
        except av.InvalidDataError:
            counts.missing += 1
            continue
        counts.accepted += is_to_be_shown
        yield from results
    if "mp4" in container.format.name:
        counts.missing += max(len(stream.index_entries) - seen, 0)


def _warn_of_loss(path: Path, read: int, lost: int, warn: Callable[[str], None]) -> None:
    if read and lost:
        warn(f"{path} is damaged or cut short: {read} of its {read + lost} frames can be read")


def _demux(container: av.container.InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
    """Yields the packets up to any break in the container itself, and then the empty one that flushes."""
    with contextlib.suppress(av.InvalidDataError):
        yield from container.demux(stream)
        return
    flush: av.Packet = av.Packet()
    flush.stream = stream
    yield flush


def _orientation_of(picture: av.VideoFrame) -> _Orientation:
    """Reads a picture's display matrix, to the nearest quarter turn."""
    side_data = picture.side_data.get("DISPLAYMATRIX")
    if not side_data:
        return _Orientation()
    # The matrix is 3x3. Its corner [[a, b], [c, d]] takes (x, y) to (ax + cy, bx + dy).
    a, b, _, c, d = np.frombuffer(bytes(side_data), np.int32)[:5].tolist()
    if abs(a) >= abs(b):
        return _Orientation(transpose=False, flip_left_right=a < 0, flip_up_down=d < 0)
    return _Orientation(transpose=True, flip_left_right=c < 0, flip_up_down=b < 0)
