"""Annex B byte streams: NAL units, the pictures they form, and emulation prevention."""

import re
from collections.abc import Iterable, Iterator, Sequence

from listdec_jax.bitstream.codecs import Codec

Picture = Sequence[bytes]  # the NAL units of one access unit, without start codes

_START_CODE = b"\0\0\1"
_NEEDS_ESCAPE = re.compile(b"\0\0(?=[\0-\3])")


def split(stream: bytes) -> list[bytes]:
    """The NAL units, whether their start codes have three bytes or four."""
    return [unit for part in stream.split(_START_CODE)[1:] if (unit := part.rstrip(b"\0"))]


def join(units: Iterable[bytes]) -> bytes:
    return b"".join(b"\0" + _START_CODE + unit for unit in units)


def pictures(units: Iterable[bytes], codec: Codec) -> Iterator[list[bytes]]:
    """Groups NAL units into access units, in decoding order."""
    picture: list[bytes] = []
    has_slice = False
    for unit in units:
        if has_slice and codec.opens_picture(unit):
            yield picture
            picture, has_slice = [], False
        picture.append(unit)
        has_slice = has_slice or codec.is_slice(unit)
    if picture:
        yield picture


def unescape(unit: bytes) -> bytes:
    return unit.replace(b"\0\0\3", b"\0\0")


def escape(payload: bytes) -> bytes:
    return _NEEDS_ESCAPE.sub(b"\0\0\3", payload)
