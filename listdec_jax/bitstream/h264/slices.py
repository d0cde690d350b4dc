"""Whole slices: the NAL unit header (7.3.1), the slice header (7.3.3) and the trailing bits (7.3.2.11).

Functions that return a `Step` are named after the syntax that they read.
"""

import bisect
import os
from collections.abc import Iterable, Iterator, Mapping

from listdec_jax.bitstream.annexb import unescape
from listdec_jax.bitstream.codebooks import (
    MORE,
    NO_BITS,
    Codebook,
    Continuation,
    Step,
    codebook_at,
    fixed,
    signed,
    skipping,
    table,
    unsigned,
)
from listdec_jax.bitstream.h264.macroblocks import Context, slice_data
from listdec_jax.bitstream.h264.parameters import MAX_MACROBLOCKS, MAX_QP, MAX_REFERENCES, PictureParameterSet

# forbidden_zero_bit, nal_ref_idc, then nal_unit_type 1 or 5 (IDR). The symbols are (is a reference, is IDR).
_NAL_UNIT_HEADER = table(
    {f"0{nal_ref_idc:02b}00001": (nal_ref_idc > 0, False) for nal_ref_idc in range(4)}
    | {f"0{nal_ref_idc:02b}00101": (True, True) for nal_ref_idc in range(1, 4)}
)

# The codebooks of the slice header, with the ranges of 7.4.3.
_FLAG = fixed(1)
_FIRST_MB_IN_SLICE = unsigned(MAX_MACROBLOCKS - 1)
_PICTURE_NUMBER = unsigned(2**17)
_SLICE_TYPE = unsigned(9)
_PPS_ID = unsigned(255)
_IDR_PIC_ID = unsigned(65535)
_ORDER_COUNT_DELTA = signed(1 - 2**31, 2**31 - 1)
_REDUNDANT_PIC_CNT = unsigned(127)
_REFERENCES_MINUS1 = unsigned(MAX_REFERENCES - 1)
_DISABLE_DEBLOCKING_FILTER_IDC = unsigned(2)
_DEBLOCKING_OFFSET = signed(-6, 6)

# Table 7-6. Baseline has no other slice types.
_P_SLICE_TYPES = (0, 5)
_I_SLICE_TYPES = (2, 7)
_DEBLOCKING_OFF = 1

# How many numbers follow each operation of a list. None marks the operation that ends the list.
_LIST_MODIFICATION_ARGUMENTS = (1, 1, 1, None)  # by modification_of_pic_nums_idc (Table 7-7)
_MARKING_ARGUMENTS = (None, 1, 1, 2, 1, 0, 1)  # by memory_management_control_operation (Table 7-9)


def parse_slice(unit: bytes, parameter_sets: Mapping[int, PictureParameterSet]) -> int | None:
    """Returns the address after a slice's last macroblock, or None unless every bit obeys the syntax."""
    bits = _bits_of(unit)
    ends = _macroblock_ends(bits, 0, slice_start(parameter_sets))
    return next((step.boundary for position, step in ends if _ends_slice(bits, position, step)), None)


def may_parse(
    unit: bytes, versions: Iterable[bytes], parameter_sets: Mapping[int, PictureParameterSet]
) -> Iterator[bool]:
    """Tells quickly whether each wrong version of a slice may obey the syntax. If not, it surely does not.

    A version is read from near its first wrong bit, and only until it is back in step with the intact slice.
    """
    intact, start = _bits_of(unit), slice_start(parameter_sets)
    passed = [(0, start), *_macroblock_ends(intact, 0, start)]
    places = {(position, step.boundary) for position, step in passed}
    for bits in map(_bits_of, versions):
        # Within its last byte a slice may end, so no parse is resumed from there.
        alike = min(len(os.path.commonprefix([intact, bits])), len(bits) - 9)  # noqa: RUF071
        latest = bisect.bisect_right(passed, max(alike, 0), key=lambda place: place[0]) - 1
        yield any(
            _ends_slice(bits, position, step)
            or ((position, step.boundary) in places and bits[position:] == intact[position:])
            for position, step in _macroblock_ends(bits, *passed[latest])
        )


def _bits_of(unit: bytes) -> str:
    rbsp = unescape(unit)
    return f"{int.from_bytes(rbsp):0{8 * len(rbsp)}b}"


def _macroblock_ends(bits: str, position: int, step: Step | None) -> Iterator[tuple[int, Step]]:
    """Parses from one step on while it can, and yields the place and the step of each macroblock's end."""
    while step:
        if step.boundary is not None:
            yield position, step
        codebook = codebook_at(step, position)
        code = NO_BITS
        while (symbol := codebook(code)) is MORE:
            if position == len(bits):
                return
            code = 2 * code + (bits[position] == "1")
            position += 1
        step = None if symbol is None else step.then(symbol)


def _ends_slice(bits: str, position: int, step: Step) -> bool:
    ending = trailing_bits(step, len(bits) - position)
    return bool(ending and bits.endswith(ending))


def slice_start(parameter_sets: Mapping[int, PictureParameterSet]) -> Step:
    """Returns the parser's state before the first bit of a slice's NAL unit."""

    def first_fields(nal_unit_header: tuple[bool, bool]) -> Step:
        is_reference, is_idr = nal_unit_header

        def slice_type(first_mb: int) -> Step:
            return Step(_SLICE_TYPE, lambda kind: Step(_PPS_ID, lambda pps_id: rest(first_mb, kind, pps_id)))

        def rest(first_mb: int, kind: int, pps_id: int) -> Step | None:
            pps = parameter_sets.get(pps_id)
            if not pps or first_mb >= pps.sps.macroblocks:
                return None
            if kind in _I_SLICE_TYPES:
                references = 0
            elif kind in _P_SLICE_TYPES and not is_idr:
                references = pps.references
            else:
                return None
            return _rest_of_header(Context(pps, references, first_mb), is_reference, is_idr)

        return Step(_FIRST_MB_IN_SLICE, slice_type)

    return Step(_NAL_UNIT_HEADER, first_fields)


def trailing_bits(step: Step, bits_left: int) -> str | None:
    """Returns what the last bits must be for the slice to end at this step, or None if it cannot."""
    if step.boundary is None or not 1 <= bits_left <= 8:
        return None
    return "1".ljust(bits_left, "0")


def _rest_of_header(context: Context, is_reference: bool, is_idr: bool) -> Step | None:
    """Reads the slice header from frame_num on. Each inner function goes on to the one below it."""
    pps = context.pps

    def num_ref_idx_override() -> Step | None:
        if not context.references:
            return dec_ref_pic_marking(0)
        override = Step(_REFERENCES_MINUS1, lambda minus1: ref_pic_list_modification(minus1 + 1))
        return Step(_FLAG, lambda flag: override if flag else ref_pic_list_modification(context.references))

    def ref_pic_list_modification(references: int) -> Step:
        return _optional_operations(_LIST_MODIFICATION_ARGUMENTS, lambda: dec_ref_pic_marking(references))

    def dec_ref_pic_marking(references: int) -> Step | None:
        if is_idr:  # no_output_of_prior_pics_flag and long_term_reference_flag
            return skipping([_FLAG, _FLAG], lambda: slice_qp_delta(references))
        if is_reference:
            return _optional_operations(_MARKING_ARGUMENTS, lambda: slice_qp_delta(references))
        return slice_qp_delta(references)

    def slice_qp_delta(references: int) -> Step:
        following = slice_data(context._replace(references=references))
        if pps.has_deblocking_control:
            following = _deblocking_control(following)
        return Step(signed(-pps.initial_qp, MAX_QP - pps.initial_qp), lambda _: following)

    return skipping(_picture_identity(pps, is_idr), num_ref_idx_override)


def _picture_identity(pps: PictureParameterSet, is_idr: bool) -> list[Codebook]:
    """Returns the codebooks from frame_num to redundant_pic_cnt, which say whose slice this is."""
    sps = pps.sps
    if is_idr:
        frame_num_zero = table({"0" * sps.frame_num_bits: 0})
        codebooks = [frame_num_zero, _IDR_PIC_ID]
    else:
        codebooks = [fixed(sps.frame_num_bits)]
    if sps.order_count_bits or sps.has_order_count_delta:
        codebooks.append(_ORDER_COUNT_DELTA if sps.has_order_count_delta else fixed(sps.order_count_bits))
        if pps.has_bottom_field_order:
            codebooks.append(_ORDER_COUNT_DELTA)
    if pps.has_redundant_count:
        codebooks.append(_REDUNDANT_PIC_CNT)
    return codebooks


def _optional_operations(argument_counts: tuple[int | None, ...], then: Continuation) -> Step:
    """Reads a flag and, if that is set, a list of operations with their arguments (7.3.3.1, 7.3.3.3)."""

    def arguments(operation: int) -> Step | None:
        count = argument_counts[operation]
        if count is None:
            return then()
        return skipping([_PICTURE_NUMBER] * count, lambda: next_operation)

    next_operation = Step(unsigned(len(argument_counts) - 1), arguments)
    return Step(_FLAG, lambda present: next_operation if present else then())


def _deblocking_control(following: Step) -> Step:
    def offsets(disable_idc: int) -> Step | None:
        if disable_idc == _DEBLOCKING_OFF:
            return following
        return skipping([_DEBLOCKING_OFFSET, _DEBLOCKING_OFFSET], lambda: following)

    return Step(_DISABLE_DEBLOCKING_FILTER_IDC, offsets)
