"""Flips after which an HEVC decoder finds its way back, found fast enough to train on.

About one flip in fifty is of this kind, and a fork costs as much as twenty decodings of a small picture.
So one fork tries many flips, each from the start of the stream, with two of validation's probes.
"""

from collections.abc import Sequence

import numpy as np

from listdec_jax.bitstream import annexb, slice_end
from listdec_jax.bitstream.codecs import HEVC
from listdec_jax.candidates.flips import flip
from listdec_jax.decoding.decoder import Decoder
from listdec_jax.video.frame import Frame

_HEADER_BITS = 40  # a flip here changes the whole picture
_NEIGHBOURS = (-3, -2, -1, 1, 2, 3)  # such flips come in runs, where the arithmetic coder is bypassed


def resynchronising(_: Decoder, pictures: Sequence[annexb.Picture], bits: list[int]) -> dict[int, Frame]:
    """Those of `bits`, or near them, that change the last picture yet leave its end in place.

    Runs in the sandbox.
    """
    *earlier, (*before, packet) = pictures

    def decode(unit: bytes) -> Frame | None:
        decoder = Decoder(HEVC)
        for picture in earlier:
            decoder.feed(picture)
        return decoder.shown(decoder.finish([*before, unit])[0])

    def tried(bit: int) -> dict[int, Frame]:
        if not _HEADER_BITS <= bit < 8 * len(packet):
            return {}
        frame = decode(unit := flip(packet, [bit]))
        if not frame or not intact or frame == intact or not _ends_alike(frame, intact):
            return {}
        _, raised, *_ = slice_end.raised(unit)  # the least rise often changes no pixel
        return {bit: frame} if decode(slice_end.lowered(unit)) == frame != decode(raised) else {}

    intact = decode(packet)
    found: dict[int, Frame] = {}
    for bit in bits:
        if hit := tried(bit):
            found |= hit
            for step in _NEIGHBOURS:
                found |= tried(bit + step)
    return found


def _ends_alike(frame: Frame, intact: Frame) -> bool:
    """The last blocks have the intact texture, if not its level. This spares most flips the probes."""
    change = frame.y[-32:, -32:].astype(int) - intact.y[-32:, -32:]
    return bool(frame.y[-1, -1]) and np.abs(np.diff(change)).mean() < 0.5
