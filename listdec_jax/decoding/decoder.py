"""Decoding without concealment: what the decoder never wrote stays at Y=U=V=0."""

import contextlib
import itertools
import weakref

import av
import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import HEVC, MAX_PIXELS, Codec, detect_codec
from listdec_jax.bitstream.hevc_window import Margins, read_window
from listdec_jax.errors import InputError
from listdec_jax.video.convert import from_av, raw_planes, to_packet
from listdec_jax.video.frame import Frame


class _Token:
    """Travels with a picture through FFmpeg, and dies when FFmpeg lets go of that picture."""


class Decoder:
    """A single-threaded decoder, fed one access unit at a time.

    FFmpeg hands out a released picture's memory again as it is, so a lost region would show an
    older picture. We hold each output until FFmpeg stops referring to it, then wipe and release it.
    """

    def __init__(self, codec: Codec) -> None:
        context = av.CodecContext.create(codec.name, "r")
        assert isinstance(context, av.VideoCodecContext)
        context.thread_count = 1
        context.options = {"ec": "0", "flags": "+copy_opaque+output_corrupt", "max_pixels": str(MAX_PIXELS)}
        if codec == HEVC:
            context.options["flags2"] = "+ignorecrop"  # picture hashes cover the margins too
        self._margins: dict[tuple[int, int], Margins] = {}
        self._codec, self._context = codec, context
        self._fed = -1
        self._outputs: list[tuple[int, bool]] = []
        self._in_use: weakref.WeakValueDictionary[int | None, _Token] = weakref.WeakValueDictionary()
        self._held: list[av.VideoFrame] = []  # in display order

    def feed(self, picture: annexb.Picture, number: int | None = None) -> None:
        self._fed = self._fed + 1 if number is None else number
        for unit in picture:
            self._margins |= read_window(unit)
        if self._codec == HEVC and HEVC.refreshes(picture):
            self._drop_stand_ins()
        packet = to_packet(picture)
        packet.pts = self._fed
        packet.opaque = self._in_use[self._fed] = _Token()
        self._recycle()
        self._decode(packet)

    def finish(self, picture: annexb.Picture) -> tuple[av.VideoFrame | None, av.VideoFrame | None]:
        """Decodes a last picture. Returns it, or None, and the picture that is shown before it."""
        self.feed(picture)
        self._decode(None)
        for previous, output in itertools.pairwise([None, *self._held]):
            if output and output.pts == self._fed:
                return output, previous
        return None, None

    def take_outputs(self, flush: bool) -> list[tuple[int, bool]]:
        """The number of each picture output since the last call, and whether each is a key frame."""
        if flush:
            self._decode(None)
        outputs, self._outputs = self._outputs, []
        return outputs

    def has_other_holes(self, output: av.VideoFrame) -> bool:
        """Whether a picture that `output` may be predicted from has lost blocks."""
        return any(lost_blocks(other).any() for other in self._held if other is not output)

    def paint_holes(self) -> None:
        """With grey, so that a hole in a later picture is known to be that picture's own."""
        for output in self._held:
            if (lost := lost_blocks(output)).any():
                for plane in (planes := raw_planes(output)):
                    sides = zip(plane.shape, planes[0].shape)
                    rows, columns = (np.arange(side) * of_luma // side // 8 for side, of_luma in sides)
                    holes = np.pad(lost, (0, 1), "edge")[np.ix_(rows, columns)]
                    plane[holes] = 1 << output.format.components[0].bits - 1

    def shown(self, output: av.VideoFrame | None) -> Frame | None:
        """A copy of the part of an output that is meant to be seen."""
        if not output:
            return None
        left, right, top, bottom = self._margins.get((output.height, output.width), Margins())
        left -= left % 64  # as FFmpeg does, to keep rows aligned
        return from_av(output).crop(top, left, output.height - top - bottom, output.width - left - right)

    def _decode(self, packet: av.Packet | None) -> None:
        with contextlib.suppress(av.FFmpegError):  # a refused picture is one that is not output
            for output in self._context.decode(packet):
                output.opaque = None
                self._held.append(output)
                if output.pts is not None:
                    self._outputs.append((output.pts, bool(output.key_frame)))

    def _drop_stand_ins(self) -> None:
        """FFmpeg refuses an IDR picture while a stand-in for a missing reference has its order count."""
        if not self._held or self._held[-1].is_corrupt:
            self._decode(None)
            self._context.flush_buffers()

    def _recycle(self) -> None:
        for output in self._held[:-1]:  # the newest may yet be asked for as a previous picture
            if output.pts not in self._in_use:
                for plane in raw_planes(output):
                    plane.fill(0)
                self._held.remove(output)


def lost_blocks(output: av.VideoFrame) -> np.ndarray:
    """By one sample of each 8x8 block, the smallest that a slice can hold."""
    height, width = output.height, output.width
    rows, columns = np.arange(min(4, height - 1), height, 8), np.arange(min(4, width - 1), width, 8)
    samples = [p[np.ix_(rows * len(p) // height, columns * p.shape[1] // width)] for p in raw_planes(output)]
    return ~np.any(samples, 0)


def read_pictures(stream: bytes, index: int) -> tuple[Codec, list[list[bytes]]]:
    """A stream's codec and its access units up to number `index`; fewer if it ends before."""
    if index < 0:
        raise InputError(f"the frame index must be 0 or more, not {index}")
    units = annexb.split(bytes(stream))
    codec = detect_codec(units)
    return codec, list(itertools.islice(annexb.pictures(units, codec), index + 1))


def decode_frame(stream: bytes, index: int) -> Frame | None:
    """Picture `index`, in decoding order, of an HEVC or H.264 Annex B stream; None if it is not output."""
    codec, pictures = read_pictures(stream, index)
    if len(pictures) <= index:
        return None
    decoder = Decoder(codec)
    for picture in pictures[:-1]:
        decoder.feed(picture)
    return decoder.shown(decoder.finish(pictures[-1])[0])
