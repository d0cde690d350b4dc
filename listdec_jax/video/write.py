"""Writing coded pictures as Annex B or MP4, atomically."""

import io
import itertools
import sys
import tempfile
from collections.abc import Callable, Iterable
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from listdec_jax import files
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264, HEVC, Codec
from listdec_jax.errors import InputError
from listdec_jax.video.convert import to_packet
from listdec_jax.video.timeline import Stamp, display_times

ANNEX_B_SUFFIXES = dict.fromkeys((".265", ".h265", ".hevc"), HEVC) | dict.fromkeys((".264", ".h264"), H264)
_TICK = Fraction(1, 90_000)


class _Entry(NamedTuple):
    size: int
    stamp: Stamp
    sets: list[bytes]


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (*ANNEX_B_SUFFIXES, ".mp4") and str(path) != files.STANDARD_STREAM:
        raise InputError(f"{path}: the output must end in {', '.join(ANNEX_B_SUFFIXES)} or .mp4, or be -")


def write_annex_b(path: Path, pictures: Iterable[annexb.Picture]) -> None:
    if str(path) == files.STANDARD_STREAM:
        for picture in pictures:
            sys.stdout.buffer.write(annexb.join(picture))
            sys.stdout.buffer.flush()
        return
    with files.atomic(path) as partial, partial.open("wb") as file:
        file.writelines(map(annexb.join, pictures))


def write_mp4(
    path: Path,
    codec: Codec,
    pictures: Iterable[tuple[annexb.Picture, Stamp]],
    shown: list[tuple[int, bool]],
    why_none: Callable[[], str],
) -> list[str]:
    """From the first key frame on. Returns notes for the user.

    Once `pictures` is spent, `shown` numbers those that decode, in display order, and marks the keys.
    """
    with files.atomic(path) as partial, tempfile.TemporaryFile(dir=partial.parent) as spool:
        index = []
        for picture, stamp in pictures:
            sets = [unit for unit in picture if codec.nal_type(unit) in codec.parameter_sets]
            index.append(_Entry(spool.write(annexb.join(picture)), stamp, sets))
        if not shown:
            raise InputError(f"{path}: not written, since {why_none()}")
        keys = {number for number, is_key in shown if is_key}
        first = min(keys, default=min(shown)[0])
        opening = list(dict.fromkeys(unit for entry in index[: first + 1] for unit in entry.sets))
        # Under hvc1 the parameter sets stand in the header alone, so they must never change.
        steady = all(unit in opening for entry in index[first:] for unit in entry.sets)
        spool.seek(sum(entry.size for entry in index[:first]))
        samples = (annexb.split(spool.read(entry.size)) for entry in index[first:])
        start = next(samples)
        start = [unit for unit in opening if unit not in start] + start
        times = _times(index, [number for number, _ in shown if number >= first], first)
        try:
            key_samples = {0, *(number - first for number in keys)}
            _mux(Path(partial), codec, start, samples, times, key_samples, steady)
        except (av.FFmpegError, ValueError) as error:
            raise InputError(
                f"{path}: too little of the stream is left for an MP4 ({error}); write Annex B"
            ) from None
    notes = {
        f"the MP4 leaves out the {first} pictures before the first key frame": first,
        "the parameter sets change, so the MP4 is tagged hev1, which Apple's players refuse": codec == HEVC
        and not steady,
    }
    return [text for text, holds in notes.items() if holds]


def _times(index: list[_Entry], display_order: list[int], first: int) -> np.ndarray:
    """(pictures, 3): display time, decoding time and duration, in decoding order."""
    places: dict[int, float] = {number: place for place, number in enumerate(display_order)}
    for number in range(first, len(index)):  # one that gives no frame follows the one decoded before it
        places.setdefault(number, places.get(number - 1, 0) + 1e-6)
    order = sorted(places, key=places.__getitem__)
    edges = display_times([index[number].stamp for number in order])
    ranks = np.argsort(order)
    decoding = edges[:-1] - (edges[:-1] - edges[ranks]).max()
    return np.stack([edges[ranks], decoding, np.diff(edges)], 1)


def _mux(
    target: Path,
    codec: Codec,
    start: list[bytes],
    rest: Iterable[list[bytes]],
    times: np.ndarray,
    keys: set[int],
    steady: bool,
) -> None:
    # FFmpeg takes the MP4's header from a probe of the first picture.
    with (
        av.open(io.BytesIO(annexb.join(start)), "r", codec.name) as source,
        av.open(str(target), "w", "mp4") as container,
    ):
        track = container.add_stream_from_template(source.streams.video[0])
        track.time_base = _TICK
        if codec == HEVC and steady:
            track.codec_tag = "hvc1"
        for number, (units, timing) in enumerate(zip(itertools.chain([start], rest), times.tolist())):
            packet = to_packet(units)
            packet.stream, packet.time_base, packet.is_keyframe = track, _TICK, number in keys
            packet.pts, packet.dts, packet.duration = timing
            container.mux(packet)
