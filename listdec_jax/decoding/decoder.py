"""Decoding without concealment: what the decoder never wrote stays at Y = U = V = 0."""

import contextlib
import itertools
import weakref
from typing import NamedTuple

import av
import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import HEVC, MAX_PIXELS, MIN_CODING_BLOCK, Codec, detect_codec
from listdec_jax.bitstream.hevc_window import Window, read_window
from listdec_jax.errors import InputError
from listdec_jax.video.convert import from_av, raw_planes, to_packet
from listdec_jax.video.frame import Frame

_CROP_ALIGNMENT = 64  # FFmpeg rounds a left margin down to a multiple of this, to keep rows aligned


def decode_frame(stream: bytes, index: int) -> Frame | None:
    """Decodes one picture of a stream, which may be damaged, without concealment.

    Args:
      stream: An HEVC or H.264 Annex B byte stream.
      index: The picture's number in decoding order, from 0.

    Returns:
      The picture, with zeros in every block that was lost. None if the stream ends before it, or if the
      decoder does not output it.

    Raises:
      InputError: If `index` is negative, or the stream has no sequence parameter set.
    """
    codec, pictures = read_pictures(stream, index)
    if len(pictures) <= index:
        return None
    decoder = Decoder(codec)
    for picture in pictures[:-1]:
        decoder.feed(picture)
    return decoder.shown(decoder.finish(pictures[-1]).output)


def read_pictures(stream: bytes, index: int) -> tuple[Codec, list[list[bytes]]]:
    """Returns a stream's codec, and its access units up to and including number `index`, or to its end."""
    if index < 0:
        raise InputError(f"the frame index must be 0 or more, not {index}")
    units = annexb.split(bytes(stream))
    codec = detect_codec(units)
    return codec, list(itertools.islice(annexb.pictures(units, codec), index + 1))


class LastPicture(NamedTuple):
    """The result of `Decoder.finish`."""

    output: av.VideoFrame | None  # None if the decoder did not output the picture
    previous: av.VideoFrame | None  # the picture that is shown before it


class _Token:
    """Travels with a picture through FFmpeg, and dies when FFmpeg lets go of that picture."""


class Decoder:
    """A single-threaded decoder, which is fed one access unit at a time.

    FFmpeg reuses a released picture's memory as it is, so a lost block would show an older picture. Each
    output is therefore held until FFmpeg stops referring to it, and is wiped before it is released.
    """

    def __init__(self, codec: Codec) -> None:
        context = av.CodecContext.create(codec.name, "r")
        assert isinstance(context, av.VideoCodecContext)
        context.thread_count = 1
        context.options = {
            "ec": "0",  # no error concealment
            "flags": "+copy_opaque+output_corrupt",  # carry each `_Token`, and output damaged pictures
            "max_pixels": str(MAX_PIXELS),
        }
        if codec == HEVC:
            context.options["flags2"] = "+ignorecrop"  # picture hashes cover the margins too
        self._codec = codec
        self._context = context
        self._windows: dict[tuple[int, int], Window] = {}  # by coded (height, width)
        self._last_number = -1
        self._output_log: list[tuple[int, bool]] = []
        self._in_use: weakref.WeakValueDictionary[int | None, _Token] = weakref.WeakValueDictionary()
        self._held: list[av.VideoFrame] = []  # in display order

    def feed(self, picture: annexb.Picture, number: int | None = None) -> None:
        """Decodes an access unit. Its output is known by `number`, which by default counts up from 0."""
        self._last_number = self._last_number + 1 if number is None else number
        for unit in picture:
            if window := read_window(unit):
                self._windows[window.height, window.width] = window
        if self._codec == HEVC and HEVC.refreshes(picture):
            self._drop_generated_references()
        packet = to_packet(picture)
        packet.pts = self._last_number
        packet.opaque = self._in_use[self._last_number] = _Token()
        self._release_unused()
        self._decode(packet)

    def finish(self, picture: annexb.Picture) -> LastPicture:
        """Decodes a last access unit, and drains the decoder so that its picture comes out."""
        self.feed(picture)
        self._decode(None)
        for previous, output in itertools.pairwise([None, *self._held]):
            if output and output.pts == self._last_number:
                return LastPicture(output, previous)
        return LastPicture(None, None)

    def restart(self) -> None:
        """Forgets a finished stream, but for its parameter sets. That is twice as fast as a new decoder.

        A lost block may then show a picture that FFmpeg refused, since that one could not be wiped.
        """
        self._context.flush_buffers()
        for output in self._held:
            _wipe(output)
        self._held.clear()

    def shown(self, output: av.VideoFrame | None) -> Frame | None:
        """Copies the part of an output that is meant to be seen."""
        if not output:
            return None
        size = output.height, output.width
        window = self._windows.get(size, Window(*size))
        window = window._replace(left=window.left - window.left % _CROP_ALIGNMENT)
        return from_av(output).crop(window.top, window.left, window.shown_height, window.shown_width)

    def take_outputs(self, flush: bool) -> list[tuple[int, bool]]:
        """Returns the number and key-frame flag of each picture that was output since the last call.

        If `flush`, the decoder is drained first, which ends the stream.
        """
        if flush:
            self._decode(None)
        outputs = self._output_log
        self._output_log = []
        return outputs

    def has_other_holes(self, output: av.VideoFrame) -> bool:
        """Returns whether a picture that `output` may be predicted from has lost blocks."""
        return any(lost_blocks(other).any() for other in self._held if other is not output)

    def paint_holes(self) -> None:
        """Paints the references' lost blocks grey, so that a later picture's zeros are its own losses."""
        for output in self._held:
            lost = lost_blocks(output)
            if lost.any():
                _paint_grey(output, lost)

    def _decode(self, packet: av.Packet | None) -> None:
        """Hands FFmpeg a packet, or None to drain it, and holds the pictures that come out."""
        with contextlib.suppress(av.FFmpegError):  # a picture that is refused is simply not output
            for output in self._context.decode(packet):
                output.opaque = None
                self._held.append(output)
                if output.pts is not None:
                    self._output_log.append((output.pts, bool(output.key_frame)))

    def _drop_generated_references(self) -> None:
        """Clears the decoder, if it may have made up pictures in place of missing references (H.265, 8.3.3).

        FFmpeg refuses an IDR picture while such a picture has the same picture order count.
        """
        if not self._held or self._held[-1].is_corrupt:
            self._decode(None)
            self._context.flush_buffers()

    def _release_unused(self) -> None:
        """Wipes and releases the outputs that FFmpeg no longer refers to."""
        for output in self._held[:-1]:  # the newest may yet be asked for as a previous picture
            if output.pts not in self._in_use:
                _wipe(output)
                self._held.remove(output)


def _wipe(output: av.VideoFrame) -> None:
    for plane in raw_planes(output):
        plane.fill(0)


def lost_blocks(output: av.VideoFrame) -> np.ndarray:
    """Returns an (H / 8, W / 8) mask of the blocks that were never written, judged by their centres."""
    rows = _block_centres(output.height)
    columns = _block_centres(output.width)
    centres = []
    for plane in raw_planes(output):
        height, width = plane.shape
        centres.append(plane[np.ix_(rows * height // output.height, columns * width // output.width)])
    return ~np.any(centres, 0)


def _block_centres(luma_size: int) -> np.ndarray:
    first = min(MIN_CODING_BLOCK // 2, luma_size - 1)
    return np.arange(first, luma_size, MIN_CODING_BLOCK)


def _paint_grey(output: av.VideoFrame, lost: np.ndarray) -> None:
    """Paints the blocks of an (H / 8, W / 8) mask, in FFmpeg's own memory."""
    grey = 1 << (output.format.components[0].bits - 1)
    lost = np.pad(lost, (0, 1), "edge")  # a partial block at the edge may have no centre
    planes = raw_planes(output)
    luma_height, luma_width = planes[0].shape
    for plane in planes:
        height, width = plane.shape
        block_rows = np.arange(height) * luma_height // height // MIN_CODING_BLOCK
        block_columns = np.arange(width) * luma_width // width // MIN_CODING_BLOCK
        plane[lost[np.ix_(block_rows, block_columns)]] = grey
