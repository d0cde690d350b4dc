"""The picture size and conformance window in an HEVC sequence parameter set (H.265, 7.3.2.2)."""

from typing import NamedTuple

from listdec_jax.bitstream.annexb import unescape
from listdec_jax.bitstream.bits import BitReader
from listdec_jax.bitstream.codecs import HEVC, HEVC_SPS_HEADER

_BYTES_READ = 256  # more than any SPS needs, up to its window

# In profile_tier_level (7.3.3).
_PROFILE_BITS = 88
_LEVEL_BITS = 8
_SUB_LAYER_SLOTS = 8

# (SubWidthC, SubHeightC) by chroma_format_idc (Table 6-1). The window is counted in chroma samples.
_CHROMA_SUBSAMPLING = {1: (2, 2), 2: (2, 1)}
_CHROMA_444 = 3


class Window(NamedTuple):
    """A picture's coded size, and the margins of it that are not shown. All are in luma samples."""

    height: int
    width: int
    left: int = 0
    right: int = 0
    top: int = 0
    bottom: int = 0

    @property
    def shown_height(self) -> int:
        return self.height - self.top - self.bottom

    @property
    def shown_width(self) -> int:
        return self.width - self.left - self.right


def read_window(unit: bytes) -> Window | None:
    """Returns the window of a NAL unit, or None unless that is a sound SPS of the base layer."""
    if unit[:2] != HEVC_SPS_HEADER:
        return None
    try:
        window = _read_up_to_window(BitReader(unescape(unit[HEVC.header_size : _BYTES_READ])))
    except EOFError:
        return None
    return window if window.shown_height > 0 and window.shown_width > 0 else None


def _read_up_to_window(reader: BitReader) -> Window:
    reader.bits(4)  # sps_video_parameter_set_id
    max_sub_layers_minus1 = reader.bits(3)
    reader.flag()  # sps_temporal_id_nesting_flag
    _skip_profile_tier_level(reader, max_sub_layers_minus1)
    reader.unsigned()  # sps_seq_parameter_set_id
    chroma_format_idc = reader.unsigned()
    if chroma_format_idc == _CHROMA_444:
        reader.flag()  # separate_colour_plane_flag
    width = reader.unsigned()
    height = reader.unsigned()
    if not reader.flag():  # conformance_window_flag
        return Window(height, width)
    sub_width, sub_height = _CHROMA_SUBSAMPLING.get(chroma_format_idc, (1, 1))
    return Window(
        height,
        width,
        left=sub_width * reader.unsigned(),
        right=sub_width * reader.unsigned(),
        top=sub_height * reader.unsigned(),
        bottom=sub_height * reader.unsigned(),
    )


def _skip_profile_tier_level(reader: BitReader, sub_layers: int) -> None:
    """Skips the general profile and level, and those that the lower `sub_layers` have."""
    reader.bits(_PROFILE_BITS + _LEVEL_BITS)
    if not sub_layers:
        return
    flags = [(reader.flag(), reader.flag()) for _ in range(_SUB_LAYER_SLOTS)]
    for has_profile, has_level in flags[:sub_layers]:
        reader.bits(_PROFILE_BITS * has_profile + _LEVEL_BITS * has_level)
