"""Sets FFmpeg up to decode as a player does: with damage concealed, alike in every run, within our limit."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import av

from listdec_jax.bitstream.codecs import MAX_PIXELS, Codec
from listdec_jax.video.convert import to_packet

_PIXEL_LIMIT = {"max_pixels": str(MAX_PIXELS)}


def open_file(path: Path, file_format: str | None = None) -> av.container.InputContainer:
    """Opens a file to read it. The limit holds only while FFmpeg probes it, and not while it decodes."""
    name = f"file:{path}"  # a colon in a file name is no protocol
    return av.open(name, "r", file_format, dict(_PIXEL_LIMIT), metadata_errors="replace")


def set_up_decoder(decoder: av.CodecContext, **options: str) -> None:
    """Prepares a decoder that has not started yet. `options` are further ones of FFmpeg's."""
    decoder.thread_count = 1  # with threads, concealment varies from run to run
    decoder.options = _PIXEL_LIMIT | options


def open_decoder(codec: Codec, **options: str) -> av.VideoCodecContext:
    """Makes a decoder for packets that come from no file."""
    decoder = av.CodecContext.create(codec.name, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    set_up_decoder(decoder, **options)
    return decoder


def play(codec: Codec, pictures: Iterable[list[bytes]], **options: str) -> Iterator[av.VideoFrame]:
    """Yields the pictures that a player shows. The `pts` of each is the index of its access unit."""
    decoder = open_decoder(codec, **options)
    for index, picture in enumerate(itertools.chain(pictures, [None])):
        packet = None  # which flushes the decoder
        if picture is not None:
            packet = to_packet(picture)
            packet.pts = index
        with contextlib.suppress(av.FFmpegError):
            yield from (output for output in decoder.decode(packet) if output.pts is not None)
