"""Opens any source as a stream of timed access units, which it either takes as they are or encodes.

An access unit is the list of the NAL units of one picture.
"""

import collections
import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import av

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import HEVC, Codec
from listdec_jax.bitstream.hevc_window import read_window
from listdec_jax.bitstream.parameter_sets import is_sequence_set
from listdec_jax.video.containers import DEFAULT_RATE, is_rotated_or_mirrored, probe, read_samples, read_units
from listdec_jax.video.convert import to_packet
from listdec_jax.video.encode import encode
from listdec_jax.video.frame import Frame, check_size
from listdec_jax.video.images import IMAGE_SUFFIXES
from listdec_jax.video.player import open_decoder
from listdec_jax.video.raw.y4m import y4m_rate
from listdec_jax.video.raw.yuv import HEADERLESS_SUFFIXES
from listdec_jax.video.read import BITSTREAM_SUFFIXES, read_timed

DEFAULT_QP = 32
_SENT_AS_THEY_ARE = {*BITSTREAM_SUFFIXES, ".mp4", ".m4v", ".mov"}
_REORDER_DEPTH = 64  # a picture that is not output within this many others counts as never shown
_ROTATION_LOST = "RTP does not carry the file's rotation or mirroring; with --qp it is encoded anew, upright"


@dataclass(frozen=True)
class CodedVideo:
    """Holds a video's access units, with what a sender must know of them."""

    codec: Codec
    rate: float  # in frames a second
    pictures: Iterable[tuple[list[bytes], float]]  # in decoding order, each with its display time in frames
    notes: tuple[str, ...] = ()  # for the user


def open_coded(
    path: Path, codec: Codec | None = None, qp: int | None = None, size: str = "", pixel_format: str = ""
) -> CodedVideo:
    """Opens a video file, an image or a folder of images as access units.

    An HEVC or H.264 bitstream or MP4 keeps its NAL units, unless a QP or another codec is asked for.
    Everything else is encoded. `size` ("1920x1080") and `pixel_format` ("nv12") are for raw YUV.
    """
    timed_frames = read_timed(path, size, pixel_format)
    first = next(timed_frames)  # so that a bad file is reported now
    source_codec, rate = _codec_and_rate(path)

    wants_encoding = qp is not None or codec not in (None, source_codec)
    if source_codec and path.suffix.lower() in _SENT_AS_THEY_ARE and not wants_encoding:
        return _as_it_is(path, source_codec, rate)
    if qp is None:
        qp = DEFAULT_QP
    return _encoded(itertools.chain([first], timed_frames), codec or HEVC, qp, rate)


def display_places(codec: Codec, pictures: Iterable[list[bytes]]) -> Iterator[tuple[list[bytes], int | None]]:
    """Yields each access unit with its place in display order, or with None if it is never shown.

    It learns the order by decoding the stream and watching which picture comes out next.
    """
    decoder = open_decoder(codec, skip_loop_filter="all")  # the pixels do not matter here
    waiting: collections.deque[tuple[int, list[bytes]]] = collections.deque()
    place_of_index: dict[int | None, int] = {}
    places = itertools.count()
    for index, picture in enumerate(itertools.chain(pictures, [None])):
        packet = None  # which flushes the decoder
        if picture:
            waiting.append((index, picture))
            packet = to_packet(picture)
            packet.pts = index
        with contextlib.suppress(av.FFmpegError):
            for output in decoder.decode(packet):
                place_of_index[output.pts] = next(places)
        while waiting:
            oldest_index, oldest = waiting[0]
            may_yet_be_shown = bool(picture) and len(waiting) <= _REORDER_DEPTH
            if oldest_index not in place_of_index and may_yet_be_shown:
                break
            waiting.popleft()
            yield oldest, place_of_index.pop(oldest_index, None)


def _codec_and_rate(path: Path) -> tuple[Codec | None, float]:
    """Returns a source's codec, if that is HEVC or H.264, and its frame rate."""
    suffix = path.suffix.lower()
    if not path.is_file() or suffix in HEADERLESS_SUFFIXES | IMAGE_SUFFIXES:
        return None, DEFAULT_RATE
    if suffix == ".y4m":
        return None, y4m_rate(path) or DEFAULT_RATE
    return probe(path)


def _as_it_is(path: Path, codec: Codec, rate: float) -> CodedVideo:
    checked: set[bytes] = set()

    def within_limit(picture: list[bytes]) -> list[bytes]:
        """A stream may grow at any new sequence parameter set."""
        if new := {unit for unit in picture if is_sequence_set(unit, codec)} - checked:
            _check_size(path, codec, picture)
            checked.update(new)
        return picture

    if path.suffix.lower() in BITSTREAM_SUFFIXES:
        pictures = (within_limit(picture) for picture in annexb.pictures(read_units(path), codec))
        return CodedVideo(codec, rate, _timed_by_display_order(codec, pictures))
    notes = (_ROTATION_LOST,) if is_rotated_or_mirrored(path) else ()
    samples = ((within_limit(picture), seconds) for picture, seconds in read_samples(path))
    return CodedVideo(codec, rate, _seconds_to_frames(samples, rate), notes)


def _check_size(path: Path, codec: Codec, picture: list[bytes]) -> None:
    """Refuses an access unit whose own parameter sets state a size past the limit."""
    if codec == HEVC:
        for window in filter(None, map(read_window, picture)):
            check_size(window.shown_width, window.shown_height, path)
        return
    decoder = open_decoder(codec, skip_loop_filter="all")
    with contextlib.suppress(av.FFmpegError):
        decoder.decode(to_packet(picture))
    if decoder.width:
        check_size(decoder.width, decoder.height, path)


def _encoded(
    timed_frames: Iterable[tuple[Frame, float | None]], codec: Codec, qp: int, rate: float
) -> CodedVideo:
    """Encodes frames as they are read, and gives each access unit the time of its frame."""
    times_in_encoder: collections.deque[float | None] = collections.deque()

    def frames() -> Iterator[Frame]:
        for frame, seconds in timed_frames:
            times_in_encoder.append(seconds)
            yield frame

    pictures = encode(frames(), qp, codec, rate=rate)
    timed_pictures = ((picture, times_in_encoder.popleft()) for picture in pictures)
    return CodedVideo(codec, rate, _seconds_to_frames(timed_pictures, rate))


def _seconds_to_frames(
    pictures: Iterable[tuple[list[bytes], float | None]], rate: float
) -> Iterator[tuple[list[bytes], float]]:
    """Counts time in frames from the first picture. A picture without a time follows the one before."""
    origin = None
    time = -1.0
    for picture, seconds in pictures:
        if seconds is None:
            time += 1
        else:
            if origin is None:
                origin = seconds * rate - time - 1
            time = seconds * rate - origin
        yield picture, time


def _timed_by_display_order(
    codec: Codec, pictures: Iterable[list[bytes]]
) -> Iterator[tuple[list[bytes], int]]:
    """Times a bare bitstream. A picture that is never shown shares the time of the one before it."""
    time = 0
    for picture, place in display_places(codec, pictures):
        if place is not None:
            time = place
        yield picture, time
