"""Any source as a stream of coded pictures: taken as it is, or encoded on the way."""

import collections
import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import av

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import HEVC, Codec
from listdec_jax.video.containers import is_turned, probe, read_samples, read_units
from listdec_jax.video.convert import to_packet
from listdec_jax.video.encode import encode
from listdec_jax.video.frame import Frame
from listdec_jax.video.images import IMAGE_SUFFIXES
from listdec_jax.video.raw import y4m_rate
from listdec_jax.video.read import BITSTREAM_SUFFIXES, read_timed

DEFAULT_QP = 32
_SENT_AS_THEY_ARE = {*BITSTREAM_SUFFIXES, ".mp4", ".m4v", ".mov"}
_REORDER_DEPTH = 64
_ROTATION_LOST = "RTP does not carry the file's rotation or mirroring; with --qp it is encoded anew, upright"


@dataclass(frozen=True)
class CodedVideo:
    codec: Codec
    rate: float
    pictures: Iterable[tuple[list[bytes], float]]  # in decoding order, each with its display time in frames
    notes: tuple[str, ...] = ()


def open_coded(path: Path, codec: Codec | None = None, qp: int | None = None, size: str = "") -> CodedVideo:
    """An HEVC or H.264 bitstream or MP4 keeps its NAL units, unless a QP or another codec is asked for."""
    timed = read_timed(path, size)
    timed = itertools.chain([next(timed)], timed)  # a bad file is reported now
    suffix = path.suffix.lower()
    found, rate = None, 30.0
    if path.is_file() and suffix not in {".yuv", *IMAGE_SUFFIXES}:
        found, rate = (None, y4m_rate(path) or rate) if suffix == ".y4m" else probe(path)
    if found and suffix in _SENT_AS_THEY_ARE and qp is None and codec in (None, found):
        if suffix in BITSTREAM_SUFFIXES:
            placed = display_places(found, annexb.pictures(read_units(path), found))
            return CodedVideo(found, rate, _placed_anyway(placed))
        notes = (_ROTATION_LOST,) if is_turned(path) else ()
        return CodedVideo(found, rate, _in_frames(read_samples(path), rate), notes)
    times: collections.deque[float | None] = collections.deque()

    def frames() -> Iterator[Frame]:
        for frame, time in timed:
            times.append(time)
            yield frame

    pictures = encode(frames(), DEFAULT_QP if qp is None else qp, codec or HEVC, rate=rate)
    with_times = ((picture, times.popleft()) for picture in pictures)
    return CodedVideo(codec or HEVC, rate, _in_frames(with_times, rate))


def _in_frames(
    pictures: Iterable[tuple[list[bytes], float | None]], rate: float
) -> Iterator[tuple[list[bytes], float]]:
    """From the first picture's time. One without a time follows the one before."""
    start, shown = None, -1.0
    for picture, seconds in pictures:
        if seconds is not None and start is None:
            start = seconds * rate - shown - 1
        shown = shown + 1 if seconds is None or start is None else seconds * rate - start
        yield picture, shown


def display_places(codec: Codec, pictures: Iterable[list[bytes]]) -> Iterator[tuple[list[bytes], int | None]]:
    """Each picture with its place in display order, or None if it is not output."""
    decoder = av.CodecContext.create(codec.name, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.thread_count, decoder.options = 1, {"skip_loop_filter": "all"}
    waiting: collections.deque[tuple[int, list[bytes]]] = collections.deque()
    places: dict[int | None, int] = {}
    shown = itertools.count()
    for index, picture in enumerate(itertools.chain(pictures, [None])):
        packet = None
        if picture:
            waiting.append((index, picture))
            packet = to_packet(picture)
            packet.pts = index
        with contextlib.suppress(av.FFmpegError):
            places |= {output.pts: next(shown) for output in decoder.decode(packet)}
        while waiting and (waiting[0][0] in places or len(waiting) > _REORDER_DEPTH or not picture):
            oldest, units = waiting.popleft()
            yield units, places.pop(oldest, None)


def _placed_anyway(pictures: Iterable[tuple[list[bytes], int | None]]) -> Iterator[tuple[list[bytes], int]]:
    """A picture that is never shown shares the time of the one before it."""
    last = 0
    for picture, place in pictures:
        last = last if place is None else place
        yield picture, last
