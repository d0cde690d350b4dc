"""Sets FFmpeg up to decode as a player does: with damage concealed, alike in every run, within our limit."""

from pathlib import Path

import av

from listdec_jax.bitstream.codecs import MAX_PIXELS

_PIXEL_LIMIT = {"max_pixels": str(MAX_PIXELS)}


def open_file(path: Path, file_format: str | None = None) -> av.container.InputContainer:
    """Opens a file to read it. The limit holds only while FFmpeg probes it, and not while it decodes."""
    name = f"file:{path}"  # a colon in a file name is no protocol
    return av.open(name, "r", file_format, dict(_PIXEL_LIMIT), metadata_errors="replace")


def set_up_decoder(decoder: av.CodecContext, **options: str) -> None:
    """Prepares a decoder that has not started yet. `options` are further ones of FFmpeg's."""
    decoder.thread_count = 1  # with threads, concealment varies from run to run
    decoder.options = _PIXEL_LIMIT | options
