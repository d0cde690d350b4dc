"""Compressed video in any container that FFmpeg reads."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import av
import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import CODECS, MAX_PIXELS, Codec
from listdec_jax.errors import InputError
from listdec_jax.files import existing_file
from listdec_jax.video.convert import from_av
from listdec_jax.video.frame import Frame, check_size

_TEXT_FORMATS = {"tty", "bin", "xbin", "idf", "adf"}  # FFmpeg would play these as ANSI art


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


def read_container(path: Path) -> Iterator[Frame]:
    """Frames in display order, turned upright. Damage is concealed as a player would."""
    with open_video(path) as (container, stream):
        stream.codec_context.thread_count = 1  # with threads, concealment varies from run to run
        for packet in container.demux(stream):
            try:
                pictures = packet.decode()
            except av.InvalidDataError:
                continue
            for picture in pictures:
                assert isinstance(picture, av.VideoFrame)
                turns = round(picture.rotation / 90)
                yield Frame(*(np.rot90(plane, turns) for plane in from_av(picture).planes))


def probe(path: Path) -> tuple[Codec | None, float]:
    """The codec, if HEVC or H.264, and the frame rate."""
    with open_video(path) as (_, stream):
        return CODECS.get(stream.codec_context.name), float(stream.guessed_rate or stream.average_rate or 30)


def read_units(path: Path) -> Iterator[bytes]:
    """The NAL units of an HEVC or H.264 file, raw or in a container, without re-encoding."""
    with open_video(path) as (container, stream):
        name = stream.codec_context.name
        if name not in CODECS:
            raise InputError(f"{path}: holds {name} video, not HEVC or H.264")
        to_annexb = av.BitStreamFilterContext(f"{name}_mp4toannexb", stream)
        for packet in container.demux(stream):
            for converted in to_annexb.filter(packet if packet.size else None):
                yield from annexb.split(bytes(converted))
