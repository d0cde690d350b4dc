"""Writes access units to an Annex B or MP4 file, which appears only once it is whole.

`count_frames` reads such a file back, to learn what a player gets from it.
"""

import contextlib
import io
import itertools
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import IO, NamedTuple

import av
import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264, HEVC, Codec
from listdec_jax.errors import InputError
from listdec_jax.storage import files
from listdec_jax.video.convert import to_packet
from listdec_jax.video.player import open_file, set_up_decoder
from listdec_jax.video.timeline import TICKS_PER_SECOND, Stamp, display_times

ANNEX_B_SUFFIXES = {".265": HEVC, ".h265": HEVC, ".hevc": HEVC, ".264": H264, ".h264": H264}
_TICK = Fraction(1, TICKS_PER_SECOND)
_JUST_AFTER = 1e-6  # added to a place in display order, it sorts behind that place and before the next


class _Spooled(NamedTuple):
    """Describes an access unit that waits in the spool file."""

    size: int  # in bytes
    stamp: Stamp
    parameter_sets: list[bytes]


class WrittenMp4(NamedTuple):
    """Says what `write_mp4` wrote."""

    pictures: int
    notes: list[str]  # for the user


def check_suffix(path: Path) -> None:
    """Raises an `InputError` unless the path names a format that we write, or the standard output."""
    if path.suffix.lower() not in (*ANNEX_B_SUFFIXES, ".mp4") and str(path) != files.STANDARD_STREAM:
        raise InputError(f"{path}: the output must end in {', '.join(ANNEX_B_SUFFIXES)} or .mp4, or be -")


def write_annex_b(path: Path, pictures: Iterable[annexb.Picture]) -> None:
    """Writes a bare bitstream to a file, or picture by picture to the standard output."""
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
) -> WrittenMp4:
    """Writes an MP4 file that starts at the first key frame.

    The display order is known only when all pictures are decoded, so they wait in a spool file until then.

    Args:
      path: The file to write.
      codec: The codec of the pictures.
      pictures: The access units in decoding order, each with its RTP timestamp.
      shown: The number and the key-frame flag of each picture that decodes, in display order. It is read
        only after `pictures` is spent, so their producer may fill it.
      why_none: Is called for the reason if no picture decodes.

    Returns:
      The number of pictures in the file, and notes for the user.

    Raises:
      InputError: If no picture decodes, or FFmpeg cannot make an MP4 of them.
    """
    with files.atomic(path) as partial, tempfile.TemporaryFile(dir=partial.parent) as spool:
        index = _write_spool(spool, codec, pictures)
        if not shown:
            raise InputError(f"{path}: not written, since {why_none()}")
        display_order = [number for number, _ in shown]
        key_frames = {number for number, is_key in shown if is_key}
        first = min(key_frames or display_order)

        opening_sets = list(dict.fromkeys(_parameter_sets(index[: first + 1])))
        sets_change = any(unit not in opening_sets for unit in _parameter_sets(index[first:]))
        samples = _read_spool(spool, index, first)
        first_sample = next(samples)
        first_sample = [unit for unit in opening_sets if unit not in first_sample] + first_sample
        times = _sample_times(index, display_order, first)
        key_samples = {0, *(number - first for number in key_frames)}
        # Under hvc1 the parameter sets stand in the header alone, so they must never change.
        as_hvc1 = codec == HEVC and not sets_change
        try:
            _mux(Path(partial), codec, first_sample, samples, times, key_samples, as_hvc1)
        except (av.FFmpegError, ValueError) as error:
            raise InputError(
                f"{path}: too little of the stream is left for an MP4 ({error}); write Annex B"
            ) from None

    notes = []
    if first:
        notes.append(f"the MP4 leaves out the {first} pictures before the first key frame")
    if codec == HEVC and sets_change:
        notes.append("the parameter sets change, so the MP4 is tagged hev1, which Apple's players refuse")
    return WrittenMp4(len(index) - first, notes)


def count_frames(path: Path, codec: Codec) -> int:
    """Returns how many frames FFmpeg, with its default settings, decodes from a file that we wrote."""
    file_format = "mp4" if path.suffix.lower() == ".mp4" else codec.name
    frames = 0
    with contextlib.suppress(av.FFmpegError), open_file(path, file_format) as container:
        stream = container.streams.video[0]
        set_up_decoder(stream.codec_context, skip_loop_filter="all")  # the pixels do not matter here
        for packet in container.demux(stream):
            with contextlib.suppress(av.FFmpegError):
                frames += len(packet.decode())
    return frames


def _write_spool(
    spool: IO[bytes], codec: Codec, pictures: Iterable[tuple[annexb.Picture, Stamp]]
) -> list[_Spooled]:
    """Appends the access units to the spool file, and returns its index."""
    index = []
    for picture, stamp in pictures:
        size = spool.write(annexb.join(picture))
        parameter_sets = [unit for unit in picture if codec.nal_type(unit) in codec.parameter_sets]
        index.append(_Spooled(size, stamp, parameter_sets))
    return index


def _read_spool(spool: IO[bytes], index: list[_Spooled], first: int) -> Iterator[list[bytes]]:
    """Yields the access units from number `first` on."""
    spool.seek(sum(entry.size for entry in index[:first]))
    for entry in index[first:]:
        yield annexb.split(spool.read(entry.size))


def _parameter_sets(entries: list[_Spooled]) -> Iterator[bytes]:
    return (unit for entry in entries for unit in entry.parameter_sets)


def _sample_times(index: list[_Spooled], display_order: list[int], first: int) -> np.ndarray:
    """Returns (samples, 3): the display time, decoding time and duration of each picture from `first` on."""
    written = [number for number in display_order if number >= first]
    places: dict[int, float] = {number: place for place, number in enumerate(written)}
    for number in range(first, len(index)):
        if number not in places:  # it gives no frame, and follows the picture decoded before it
            places[number] = places.get(number - 1, 0) + _JUST_AFTER
    order = sorted(places, key=places.__getitem__)

    edges = display_times([index[number].stamp for number in order])
    display = edges[np.argsort(order)]  # now in decoding order
    # Pictures are decoded at the pace at which they are shown, and early enough that none is late.
    reorder_delay = (edges[:-1] - display).max()
    decoding = edges[:-1] - reorder_delay
    return np.stack([display, decoding, np.diff(edges)], 1)


def _mux(
    target: Path,
    codec: Codec,
    first_sample: list[bytes],
    later_samples: Iterable[list[bytes]],
    times: np.ndarray,
    key_samples: set[int],
    as_hvc1: bool,
) -> None:
    """Has FFmpeg write the MP4, whose header it takes from a probe of the first sample."""
    with (
        av.open(io.BytesIO(annexb.join(first_sample)), "r", codec.name) as source,
        av.open(str(target), "w", "mp4") as container,
    ):
        track = container.add_stream_from_template(source.streams.video[0])
        track.time_base = _TICK
        if as_hvc1:
            track.codec_tag = "hvc1"
        samples = itertools.chain([first_sample], later_samples)
        for number, (sample, timing) in enumerate(zip(samples, times.tolist())):
            packet = to_packet(sample)
            packet.stream = track
            packet.time_base = _TICK
            packet.is_keyframe = number in key_samples
            packet.pts, packet.dts, packet.duration = timing
            container.mux(packet)
