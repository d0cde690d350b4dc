"""Sequence and picture parameter sets (7.3.2.1.1, 7.3.2.2), as far as slice syntax depends on them."""

from collections.abc import Iterable
from dataclasses import dataclass

from listdec_jax.bitstream.annexb import unescape
from listdec_jax.bitstream.bits import BitReader
from listdec_jax.bitstream.codecs import H264, H264_PPS, H264_SPS, MAX_PIXELS

MAX_QP = 51
MAX_MACROBLOCKS = MAX_PIXELS // (16 * 16)  # in a frame: 139,264, the MaxFS of the highest levels (Table A-1)
MAX_REFERENCES = 32  # in one reference picture list (7.4.2.2)

_BYTES_READ = 1024  # of a parameter set; the fields that matter come early
_BASELINE_PROFILE = 66
_EXTENDED_PROFILE = 88  # the profiles above it have more fields in their SPS
_MAX_COUNTER_BITS = 16  # of frame_num and pic_order_cnt_lsb (7.4.2.1.1)


class UnsupportedError(Exception):
    """The stream uses a coding tool that the parser lacks. The message names it."""


@dataclass(frozen=True)
class SequenceParameterSet:
    """The part of an SPS that the parser needs."""

    width: int  # PicWidthInMbs
    macroblocks: int  # PicSizeInMbs
    frame_num_bits: int
    order_count_bits: int  # of pic_order_cnt_lsb; 0 if slice headers have none
    has_order_count_delta: bool  # slice headers have delta_pic_order_cnt


@dataclass(frozen=True)
class PictureParameterSet:
    """The part of a PPS that the parser needs, with the SPS that it refers to."""

    sps: SequenceParameterSet
    has_bottom_field_order: bool  # bottom_field_pic_order_in_frame_present_flag
    references: int  # the default length of reference picture list 0
    initial_qp: int
    has_deblocking_control: bool  # deblocking_filter_control_present_flag
    constrained_intra: bool  # constrained_intra_pred_flag
    has_redundant_count: bool  # redundant_pic_cnt_present_flag


def read_parameters(units: Iterable[bytes]) -> dict[int, PictureParameterSet]:
    """Reads the parameter sets among these NAL units. A later set replaces an earlier one with its id.

    Returns:
      The picture parameter sets, by their ids.

    Raises:
      UnsupportedError: If they are missing or broken, or turn on a tool that the parser lacks.
    """
    # The ids come first, so that a set which was replaced, or an SPS that nothing uses, is never refused.
    sps_units: dict[int, bytes] = {}
    pps_units: dict[int, bytes] = {}
    try:
        for unit in units:
            if H264.nal_type(unit) == H264_SPS:
                reader = _reader(unit)
                reader.bits(24)  # profile_idc, the constraint flags and level_idc
                sps_units[reader.unsigned()] = unit
            elif H264.nal_type(unit) == H264_PPS:
                pps_units[_reader(unit).unsigned()] = unit
        if not pps_units:
            raise UnsupportedError("no parameter sets")
        return {pps_id: _read_pps(unit, sps_units) for pps_id, unit in pps_units.items()}
    except (EOFError, KeyError):
        raise UnsupportedError("missing or broken parameter sets") from None


def _read_pps(unit: bytes, sps_units: dict[int, bytes]) -> PictureParameterSet:
    reader = _reader(unit)
    reader.unsigned()  # pic_parameter_set_id
    sps_id = reader.unsigned()
    if reader.flag():  # entropy_coding_mode_flag
        raise UnsupportedError("CABAC")
    sps = _read_sps(sps_units[sps_id])
    has_bottom_field_order = reader.flag()
    if reader.unsigned():  # num_slice_groups_minus1
        raise UnsupportedError("slice groups (FMO)")
    references = reader.unsigned() + 1
    reader.unsigned()  # num_ref_idx_l1_default_active_minus1
    if reader.bits(3):  # weighted_pred_flag and weighted_bipred_idc
        raise UnsupportedError("weighted prediction")
    initial_qp = reader.signed() + 26  # pic_init_qp_minus26
    reader.signed()  # pic_init_qs_minus26
    reader.signed()  # chroma_qp_index_offset
    if not 0 <= initial_qp <= MAX_QP or references > MAX_REFERENCES:
        raise UnsupportedError("a parameter set out of range")
    return PictureParameterSet(
        sps,
        has_bottom_field_order,
        references,
        initial_qp,
        has_deblocking_control=reader.flag(),
        constrained_intra=reader.flag(),
        has_redundant_count=reader.flag(),
    )


def _read_sps(unit: bytes) -> SequenceParameterSet:
    reader = _reader(unit)
    profile = reader.bits(8)
    obeys_baseline = reader.flag()  # constraint_set0_flag
    reader.bits(15)  # the other constraint flags, and level_idc
    reads_as_baseline = profile == _BASELINE_PROFILE or (obeys_baseline and profile <= _EXTENDED_PROFILE)
    if not reads_as_baseline:
        raise UnsupportedError(f"the tools of profile {profile} (B slices, interlacing or 8x8 transforms)")
    reader.unsigned()  # seq_parameter_set_id
    frame_num_bits = reader.unsigned() + 4  # log2_max_frame_num_minus4

    order_count_bits = 0
    has_order_count_delta = False
    pic_order_cnt_type = reader.unsigned()
    if pic_order_cnt_type == 0:
        order_count_bits = reader.unsigned() + 4  # log2_max_pic_order_cnt_lsb_minus4
    elif pic_order_cnt_type == 1:
        has_order_count_delta = not reader.flag()  # delta_pic_order_always_zero_flag
        reader.signed()  # offset_for_non_ref_pic
        reader.signed()  # offset_for_top_to_bottom_field
        cycle_length = reader.unsigned()
        for _ in range(cycle_length):
            reader.signed()  # offset_for_ref_frame

    reader.unsigned()  # max_num_ref_frames
    reader.flag()  # gaps_in_frame_num_value_allowed_flag
    width = reader.unsigned() + 1
    height = reader.unsigned() + 1
    macroblocks = width * height
    is_too_large = macroblocks > MAX_MACROBLOCKS
    if is_too_large or max(frame_num_bits, order_count_bits) > _MAX_COUNTER_BITS:
        raise UnsupportedError("a parameter set out of range")
    return SequenceParameterSet(width, macroblocks, frame_num_bits, order_count_bits, has_order_count_delta)


def _reader(unit: bytes) -> BitReader:
    return BitReader(unescape(unit[H264.header_size : _BYTES_READ]))
