"""Altered copies of a CABAC slice that reveal where the decoder stops reading.

Read a slice as one number whose last digit is its stop bit. Arithmetic coding leaves an intact slice
in the top two units of an interval at least 256 units wide: the whole interval spells the same blocks,
and its top adds "end of slice". docs/repair.md explains how the probes use this.
"""

from collections.abc import Iterator

from listdec_jax.bitstream import annexb

_JUNK = bytes.fromhex("a73cd96e") * 8
TAIL = 16  # bytes that a carry may run through


def with_junk(unit: bytes) -> bytes:
    """Decodes alike, unless the decoder reads past the slice's end."""
    return unit + _JUNK


def with_other_tail(unit: bytes) -> bytes:
    """Decodes differently, unless the decoder stops well before the end."""
    payload = annexb.unescape(unit).rstrip(b"\0")
    return annexb.escape(payload[:-TAIL] + bytes(byte ^ 0xFF for byte in payload[-TAIL:]) + _JUNK)


def lowered(unit: bytes) -> bytes:
    """The foot of the interval, then junk. A picture's last slice decodes alike, if it is intact."""
    return _shifted(unit, -254)


def raised(unit: bytes) -> Iterator[bytes]:
    """Ever farther outside the interval. One of them decodes differently, unless the decoder stops early.

    The first changes the last symbol, but that may not show: two merge candidates can hold one motion.
    """
    for units in (2, 1 << 10, -(1 << 10), 3 << 11, -(3 << 11), 1 << 14, -(1 << 14), 1 << 16):
        yield _shifted(unit, units)


def _shifted(unit: bytes, units: int) -> bytes:
    payload = annexb.unescape(unit).rstrip(b"\0")  # zeros here are cabac_zero_words
    size = min(TAIL, len(payload))
    number = int.from_bytes(payload[-size:])
    shifted = (number + units * (number & -number)) % 256**size
    return annexb.escape(payload[:-size] + shifted.to_bytes(size) + _JUNK)
