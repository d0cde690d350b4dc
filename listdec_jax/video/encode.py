"""Low-delay P encoding at a fixed QP, as in Zhang et al. 2024, IV-A."""

import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction

import av

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264, HEVC, Codec
from listdec_jax.errors import InputError
from listdec_jax.video.convert import to_av
from listdec_jax.video.frame import Frame

MIN_SIDE = 16

# One thread each, so that the bytes do not depend on the number of cores.
_X265 = (
    "ipratio=1:bframes=0:keyint=-1:scenecut=0:wpp=0:ref=1:aq-mode=0:weightp=0:info=0:"
    "frame-threads=1:pools=none:log-level=none"
)
# Baseline, which the syntax search can parse.
_X264 = "ipratio=1:bframes=0:keyint=infinite:scenecut=0:ref=1:aq-mode=0:weightp=0:threads=1:cabac=0:8x8dct=0"


def encode(
    frames: Iterable[Frame], qp: int | None, codec: Codec = HEVC, options: str = "", rate: float = 30
) -> Iterator[list[bytes]]:
    """Yields each frame's NAL units: one intra picture, then P pictures, of one slice each.

    `options` are x265 or x264 parameters ("key=value:..."), which override these defaults.
    With `qp` None they must set a bit rate.
    """
    if qp is not None and not 0 <= qp <= 51:
        raise InputError(f"QP must be from 0 to 51, not {qp}")
    encoder = None
    for number, frame in enumerate(itertools.chain(frames, [None])):
        picture = to_av(frame.even()) if frame else None
        if picture:
            encoder = encoder or _open(picture, qp, codec, options, rate)
            if (picture.width, picture.height) != (encoder.width, encoder.height):
                raise InputError(f"frame {number} differs in size from the frames before it")
            picture.pts = number
        if encoder:
            yield from (annexb.split(bytes(packet)) for packet in encoder.encode(picture))


def _open(
    picture: av.VideoFrame, qp: int | None, codec: Codec, options: str, rate: float
) -> av.VideoCodecContext:
    side = min(picture.width, picture.height)
    if side < MIN_SIDE:
        raise InputError(f"a {picture.width}x{picture.height} frame is too small: 16x16 is the least")
    ctu = min(64, 1 << side.bit_length() - 1)  # x265 wants a picture of at least one CTU
    library, defaults = ("x264", _X264) if codec == H264 else ("x265", f"{_X265}:ctu={ctu}")
    encoder = av.CodecContext.create(f"lib{library}", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = picture.width, picture.height, "yuv420p"
    encoder.framerate = Fraction(rate).limit_denominator(1001)
    encoder.time_base = 1 / encoder.framerate
    parameters = [defaults, "" if qp is None else f"qp={qp}", options]
    encoder.options = {f"{library}-params": ":".join(filter(None, parameters))}
    return encoder
