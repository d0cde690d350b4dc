"""Sequence and picture parameter sets (7.3.2.1, 7.3.2.2), as far as slice syntax depends on them."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass

from listdec_jax.bitstream.annexb import unescape
from listdec_jax.bitstream.bits import BitReader
from listdec_jax.bitstream.codecs import H264, MAX_PIXELS

_BASELINE, _EXTENDED = 66, 88


class UnsupportedError(Exception):
    """The stream uses a tool that the parser lacks; the message names it."""


@dataclass(frozen=True)
class Sequence:
    width: int  # in macroblocks
    macroblocks: int
    frame_num_bits: int
    order_type: int
    order_bits: int
    order_deltas: bool


@dataclass(frozen=True)
class Parameters:
    sequence: Sequence
    bottom_field_order: bool
    references: int
    qp: int
    deblocking_control: bool
    constrained_intra: bool
    redundant_pictures: bool


def read_parameters(units: Iterable[bytes]) -> dict[int, Parameters]:
    """By picture parameter set id; a later set replaces an earlier one."""
    sequences: dict[int, BitReader] = {}
    pictures: dict[int, BitReader] = {}
    try:
        for unit in units:
            reader = BitReader(unescape(unit[1:1024]))
            if H264.nal_type(unit) == 7:
                reader.bits(24)
                sequences[reader.unsigned()] = BitReader(unescape(unit[1:1024]))
            elif H264.nal_type(unit) == 8:
                pictures[reader.unsigned()] = reader
        if not pictures:
            raise UnsupportedError("no parameter sets")
        return {number: _picture(reader, sequences) for number, reader in pictures.items()}
    except (EOFError, KeyError):
        raise UnsupportedError("missing or broken parameter sets") from None


def _picture(reader: BitReader, sequences: dict[int, BitReader]) -> Parameters:
    sequence_id = reader.unsigned()
    if reader.bits(1):
        raise UnsupportedError("CABAC")
    sequence, bottom_field_order = _sequence(copy.copy(sequences[sequence_id])), bool(reader.bits(1))
    if reader.unsigned():
        raise UnsupportedError("slice groups (FMO)")
    references, _ = reader.unsigned() + 1, reader.unsigned()
    if reader.bits(3):
        raise UnsupportedError("weighted prediction")
    qp, _, _ = 26 + reader.signed(), reader.signed(), reader.signed()
    if not (0 <= qp <= 51 and references <= 32):
        raise UnsupportedError("a parameter set out of range")
    return Parameters(sequence, bottom_field_order, references, qp, *(bool(reader.bits(1)) for _ in range(3)))


def _sequence(reader: BitReader) -> Sequence:
    profile, obeys_baseline = reader.bits(8), reader.bits(16) >> 15
    if profile != _BASELINE and not (obeys_baseline and profile <= _EXTENDED):
        raise UnsupportedError(f"the tools of profile {profile} (B slices, interlacing or 8x8 transforms)")
    reader.unsigned()
    frame_num_bits, order_type = reader.unsigned() + 4, reader.unsigned()
    order_bits, order_deltas = reader.unsigned() + 4 if order_type == 0 else 0, False
    if order_type == 1:
        order_deltas, _, _ = not reader.bits(1), reader.signed(), reader.signed()
        for _ in range(reader.unsigned()):
            reader.signed()
    reader.unsigned()  # reference frames
    reader.bits(1)  # gaps in frame_num
    width, height = reader.unsigned() + 1, reader.unsigned() + 1
    if max(frame_num_bits, order_bits) > 16 or 256 * width * height > MAX_PIXELS:
        raise UnsupportedError("a parameter set out of range")
    return Sequence(width, width * height, frame_num_bits, order_type, order_bits, order_deltas)
