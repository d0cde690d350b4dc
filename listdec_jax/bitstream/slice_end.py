"""Altered copies of a CABAC slice, which show where the decoder stops reading.

Read a slice as one binary number, and count in units of its last digit, the stop bit. Arithmetic coding
leaves an intact slice in the top two units of an interval that is at least 256 units wide (H.265, 9.3.4.3.5).
Every number in the interval decodes to the same blocks, and the top two add "end of slice".
`decoding/probes.py` decodes these copies, and so shows two things:

- Lowering the number to the foot of the narrowest interval and appending junk changes no pixel of an intact
  slice. One that reads too far, or ends at a random place in its interval, fails. A slice that is not its
  picture's last gets only the junk.
- Moving it out of the interval changes some pixel. A slice that stops early fails. An intact one would fail
  too if all eight other endings gave its pixels, which we have not seen.
"""

from collections.abc import Iterator

from listdec_jax.bitstream import annexb

TAIL_SIZE = 16  # only this many of a slice's last bytes are altered; a carry goes no further

_JUNK = bytes.fromhex("a73cd96e") * 8  # arbitrary bytes
_TO_FOOT_OF_INTERVAL = -254  # the narrowest interval, less the top two units
# The first shift just leaves the interval. The others go ever farther, to change earlier symbols.
_OUT_OF_INTERVAL = (2, 1024, -1024, 6144, -6144, 16384, -16384, 65536)


def with_junk(unit: bytes) -> bytes:
    """Appends junk. The copy decodes alike, unless the decoder reads past the slice's end."""
    return unit + _JUNK


def with_other_tail(unit: bytes) -> bytes:
    """Inverts the last bytes. The copy decodes differently, unless the decoder stops well before the end."""
    head, tail = _split_tail(unit)
    return annexb.escape(head + bytes(byte ^ 0xFF for byte in tail) + _JUNK)


def lowered(unit: bytes) -> bytes:
    """Moves a slice to the foot of its interval. A picture's last slice decodes alike, if it is intact."""
    return _shifted(unit, _TO_FOOT_OF_INTERVAL)


def outside_interval(unit: bytes) -> Iterator[bytes]:
    """Yields copies ever farther outside the interval. One decodes differently, unless decoding stops early.

    The first changes the last symbol, but that may not show: two merge candidates can hold the same motion.
    """
    for shift in _OUT_OF_INTERVAL:
        yield _shifted(unit, shift)


def _shifted(unit: bytes, shift: int) -> bytes:
    """Adds `shift` times the stop bit to a slice, and appends junk."""
    head, tail = _split_tail(unit)
    number = int.from_bytes(tail)
    stop_bit = number & -number  # the lowest one
    shifted = (number + shift * stop_bit) % 256 ** len(tail)
    return annexb.escape(head + shifted.to_bytes(len(tail)) + _JUNK)


def _split_tail(unit: bytes) -> tuple[bytes, bytes]:
    rbsp = annexb.unescape(unit).rstrip(b"\0")  # zeros after the stop bit are cabac_zero_words
    return rbsp[:-TAIL_SIZE], rbsp[-TAIL_SIZE:]
