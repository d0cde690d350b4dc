"""Encodes frames as HEVC or H.264, in low-delay P at a fixed QP, as in Zhang et al. 2024, IV-A."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import av

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264, HEVC, Codec
from listdec_jax.errors import InputError
from listdec_jax.video.convert import to_av
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import CTU

MIN_SIDE = 16
_MAX_QP = 51
_LARGEST_RATE_DENOMINATOR = 1001  # admits NTSC's rates, such as 30000/1001

# Both encoders run on one thread, so that the bytes do not depend on the number of cores.
_X265_DEFAULTS = (
    "ipratio=1:bframes=0:keyint=-1:scenecut=0:wpp=0:ref=1:aq-mode=0:weightp=0:info=0:"
    "frame-threads=1:pools=none:log-level=none"
)
# These give the Baseline profile, which the syntax search can parse.
_X264_DEFAULTS = (
    "ipratio=1:bframes=0:keyint=infinite:scenecut=0:ref=1:aq-mode=0:weightp=0:threads=1:cabac=0:8x8dct=0"
)


def encode(
    frames: Iterable[Frame], qp: int | None, codec: Codec = HEVC, options: str = "", rate: float = 30
) -> Iterator[list[bytes]]:
    """Encodes frames as one intra picture and then P pictures, of one slice each.

    Args:
      frames: Frames of one size. An odd last row or column is dropped.
      qp: The quantisation parameter, or None if `options` set a bit rate.
      codec: HEVC or H.264.
      options: x265 or x264 parameters ("key=value:..."), which override our defaults.
      rate: Frames a second.

    Yields:
      Each frame's NAL units.

    Raises:
      InputError: If the QP is out of range, or the frames are too small or differ in size.
    """
    if qp is not None and not 0 <= qp <= _MAX_QP:
        raise InputError(f"QP must be from 0 to {_MAX_QP}, not {qp}")
    encoder = None
    for number, frame in enumerate(frames):
        picture = to_av(frame.even())
        if encoder is None:
            encoder = _open_encoder(picture.width, picture.height, qp, codec, options, rate)
        if (picture.width, picture.height) != (encoder.width, encoder.height):
            raise InputError(f"frame {number} differs in size from the frames before it")
        picture.pts = number
        yield from _access_units(encoder.encode(picture))
    if encoder is not None:
        yield from _access_units(encoder.encode(None))  # those that the encoder still holds


def _access_units(packets: Iterable[av.Packet]) -> Iterator[list[bytes]]:
    return (annexb.split(bytes(packet)) for packet in packets)


def _open_encoder(
    width: int, height: int, qp: int | None, codec: Codec, options: str, rate: float
) -> av.VideoCodecContext:
    shorter_side = min(width, height)
    if shorter_side < MIN_SIDE:
        raise InputError(f"a {width}x{height} frame is too small: {MIN_SIDE}x{MIN_SIDE} is the least")
    if codec == H264:
        library = "x264"
        parameters = [_X264_DEFAULTS]
    else:
        library = "x265"
        # x265 wants a picture of at least one CTU, whose side is a power of two.
        ctu = min(CTU, 2 ** (shorter_side.bit_length() - 1))
        parameters = [_X265_DEFAULTS, f"ctu={ctu}"]
    if qp is not None:
        parameters.append(f"qp={qp}")
    if options:
        parameters.append(options)

    encoder = av.CodecContext.create(f"lib{library}", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width = width
    encoder.height = height
    encoder.pix_fmt = "yuv420p"
    encoder.framerate = Fraction(rate).limit_denominator(_LARGEST_RATE_DENOMINATOR)
    encoder.time_base = 1 / encoder.framerate
    encoder.options = {f"{library}-params": ":".join(parameters)}
    return encoder
