"""Writing coded pictures as Annex B or MP4, atomically."""

import tempfile
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from listdec_jax import files
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264, HEVC, Codec
from listdec_jax.errors import InputError

ANNEX_B_SUFFIXES = dict.fromkeys((".265", ".h265", ".hevc"), HEVC) | dict.fromkeys((".264", ".h264"), H264)
_TICK = Fraction(1, 90_000)

Timed = Iterable[tuple[annexb.Picture, int]]  # pictures in decoding order, with 90 kHz display times


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (*ANNEX_B_SUFFIXES, ".mp4"):
        raise InputError(f"{path}: the output must end in {', '.join(ANNEX_B_SUFFIXES)} or .mp4")


def write_video(path: Path, codec: Codec, pictures: Timed) -> None:
    with files.atomic(path) as partial:
        if path.suffix.lower() != ".mp4":
            _write_annex_b(Path(partial), pictures)
            return
        # FFmpeg takes the MP4's header from a probe of the finished stream.
        with tempfile.TemporaryDirectory(dir=partial.parent, prefix=".") as scratch:
            index = _write_annex_b(stream := Path(scratch, "stream"), pictures, codec)
            try:
                _mux(stream, codec, index, Path(partial))
            except (av.FFmpegError, ValueError) as error:
                raise InputError(
                    f"{path}: too little of the stream is left for an MP4 ({error}); write Annex B"
                ) from None


def _write_annex_b(path: Path, pictures: Timed, codec: Codec | None = None) -> list[tuple[int, int, bool]]:
    """Given a codec, returns each picture's size, time and whether it is a key frame."""
    index = []
    with path.open("wb") as file:
        for picture, time in pictures:
            size = file.write(annexb.join(picture))
            if codec and size:
                index.append((size, time, codec.is_random_access(picture)))
    return index


def _mux(stream: Path, codec: Codec, index: list[tuple[int, int, bool]], target: Path) -> None:
    times = np.array([time for _, time, _ in index])
    order, steps = np.argsort(times, kind="stable"), np.arange(len(times))
    rising = np.maximum.accumulate(times[order] - times.min() - steps) + steps  # no two may be equal
    times[order] = rising
    decode_times = rising - (rising - times).max()
    duration = int(np.median(np.diff(rising))) if len(times) > 1 else 3000
    with (
        av.open(str(stream), "r", codec.name) as source,
        av.open(str(target), "w", "mp4") as container,
        stream.open("rb") as file,
    ):
        track = container.add_stream_from_template(source.streams.video[0])
        track.time_base = _TICK
        for (size, _, key), time, decode_time in zip(index, times.tolist(), decode_times.tolist()):
            packet: av.Packet = av.Packet(size)
            packet.update(file.read(size))
            packet.stream, packet.time_base, packet.is_keyframe = track, _TICK, key
            packet.pts, packet.dts, packet.duration = time, decode_time, duration
            container.mux(packet)
