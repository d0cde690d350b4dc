"""Finding bit flips after which an HEVC decoder resynchronises, fast enough to train on them.

About one flip in fifty is of this kind, and a fork costs as much as twenty decodings of a small picture.
So one trial tries many flips, each from the start of the stream, with two of validation's probes.
"""

from collections.abc import Sequence

import numpy as np

from listdec_jax.bitstream import annexb, slice_end
from listdec_jax.bitstream.codecs import HEVC
from listdec_jax.candidates.flips import flip
from listdec_jax.decoding.decoder import Decoder
from listdec_jax.video.frame import Frame

_HEADER_BITS = 40  # a flip this early hits a header, and changes the whole picture
_NEIGHBOURS = (-3, -2, -1, 1, 2, 3)  # such flips come in runs, where the arithmetic coder is bypassed
_CORNER_SIZE = 32  # of the square, at a picture's end, whose texture is compared
_MAX_TEXTURE_CHANGE = 0.5  # in luma levels


def resynchronising(_: Decoder, pictures: Sequence[annexb.Picture], bits: list[int]) -> dict[int, Frame]:
    """Finds flips that change a picture, yet leave the end of its slice in place.

    Call it through `Sandbox.trial`. It builds its own decoders, and ignores the sandbox's.

    Args:
      pictures: A stream's access units, up to the one whose last NAL unit is to be damaged.
      bits: The bits of that NAL unit to try. The neighbours of each that succeeds are tried too.

    Returns:
      The decoded picture for each bit that was found.
    """
    *earlier_pictures, last_picture = pictures
    *earlier_units, intact_unit = last_picture

    def decode(unit: bytes, decoder: Decoder | None = None) -> Frame | None:
        decoder = decoder or Decoder(HEVC)
        for picture in earlier_pictures:
            decoder.feed(picture)
        return decoder.shown(decoder.finish([*earlier_units, unit]).output)

    # Nearly all flips fail at a glance, for which one decoder serves. The rest get new ones.
    reused = Decoder(HEVC)
    slices = [list(filter(HEVC.is_slice, picture)) for picture in pictures]

    def glance(unit: bytes) -> Frame | None:
        reused.restart()
        for picture in slices[:-1]:
            reused.feed(picture)
        return reused.shown(reused.finish([*slices[-1][:-1], unit]).output)

    intact = decode(intact_unit, reused)
    if not intact:
        return {}

    def frame_if_resynchronised(bit: int) -> Frame | None:
        if not _HEADER_BITS <= bit < 8 * len(intact_unit):
            return None
        unit = flip(intact_unit, [bit])
        frame = glance(unit)
        if not frame or frame == intact or not _ends_alike(frame, intact):
            return None
        if decode(slice_end.lowered(unit)) != frame:
            return None
        _, outside, *_ = slice_end.outside_interval(unit)  # the nearest often changes no pixel
        return frame if decode(outside) != frame else None

    found: dict[int, Frame] = {}
    for bit in bits:
        frame = frame_if_resynchronised(bit)
        if not frame:
            continue
        found[bit] = frame
        for offset in _NEIGHBOURS:
            if frame := frame_if_resynchronised(bit + offset):
                found[bit + offset] = frame
    return found


def _ends_alike(frame: Frame, intact: Frame) -> bool:
    """Returns whether the last blocks were decoded, and have the intact texture at whatever brightness.

    This cheap test spares most flips the probes.
    """
    corner = np.s_[-_CORNER_SIZE:, -_CORNER_SIZE:]
    change = frame.y[corner].astype(int) - intact.y[corner]
    reaches_end = bool(frame.y[-1, -1])
    return reaches_end and np.abs(np.diff(change)).mean() < _MAX_TEXTURE_CHANGE
