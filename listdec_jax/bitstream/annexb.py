"""Annex B byte streams: their NAL units, the access units that those form, and emulation prevention."""

import re
from collections.abc import Iterable, Iterator, Sequence

from listdec_jax.bitstream.codecs import Codec

# A coded picture: the NAL units of its access unit, without start codes.
Picture = Sequence[bytes]

START_CODE = b"\0\0\1"
_NEEDS_ESCAPE = re.compile(b"\0\0(?=[\0-\3])")  # H.265, 7.4.2; H.264, 7.4.1


def split(stream: bytes) -> list[bytes]:
    """Returns the NAL units of a stream, whether their start codes have three bytes or four."""
    _, *parts = stream.split(START_CODE)
    units = (part.rstrip(b"\0") for part in parts)
    return [unit for unit in units if unit]


def join(units: Iterable[bytes]) -> bytes:
    """Returns a stream in which each NAL unit follows a four-byte start code."""
    return b"".join(b"\0" + START_CODE + unit for unit in units)


def pictures(units: Iterable[bytes], codec: Codec) -> Iterator[list[bytes]]:
    """Groups NAL units into access units, in decoding order."""
    access_unit: list[bytes] = []
    has_slice = False
    for unit in units:
        if has_slice and codec.opens_picture(unit):
            yield access_unit
            access_unit = []
            has_slice = False
        access_unit.append(unit)
        has_slice = has_slice or codec.is_slice(unit)
    if access_unit:
        yield access_unit


def unescape(unit: bytes) -> bytes:
    """Removes the emulation prevention bytes, which leaves the raw byte sequence payload (RBSP)."""
    return unit.replace(b"\0\0\3", b"\0\0")


def escape(rbsp: bytes) -> bytes:
    """Inserts emulation prevention bytes, so that nothing in a NAL unit reads as a start code."""
    return _NEEDS_ESCAPE.sub(b"\0\0\3", rbsp)
