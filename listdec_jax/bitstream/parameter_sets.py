"""Recognising parameter sets, and remembering those that a stream has sent."""

from collections.abc import Iterable, Iterator

from listdec_jax.bitstream.codecs import H264_SPS, HEVC, MIN_CODING_BLOCK, Codec
from listdec_jax.bitstream.hevc_window import read_window

_MAX_REMEMBERED = 256  # bounds the memory of a stream whose parameter sets keep changing

_H264_MIN_SPS_SIZE = 7
_H264_PROFILES = {44, 66, 77, 83, 86, 88, 100, 110, 118, 122, 128, 244}  # profile_idc (Annexes A, G and H)
_H264_RESERVED_ZERO_BITS = 0b11  # after the constraint flags
# level_idc is ten times the level (Table A-1), and 9 is level 1b.
_H264_LEVELS = {9, 10, 11, 12, 13, 20, 21, 22, 30, 31, 32, 40, 41, 42, 50, 51, 52, 60, 61, 62}


class ParameterSets:
    """Iterates over the parameter sets of a stream so far: each once, and the latest to be sent last."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._units: dict[bytes, None] = {}  # an ordered set

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._units)

    def note(self, units: Iterable[bytes]) -> None:
        """Remembers the parameter sets among these NAL units."""
        for unit in units:
            if unit and self._codec.nal_type(unit) in self._codec.parameter_sets:
                self._units.pop(unit, None)
                self._units[unit] = None
            if len(self._units) > _MAX_REMEMBERED:
                oldest = next(iter(self._units))
                del self._units[oldest]


def is_sequence_set(unit: bytes, codec: Codec) -> bool:
    """Returns whether a NAL unit reads as an SPS, as far as HEVC's picture size or H.264's level."""
    if codec == HEVC:
        window = read_window(unit)
        if not window:
            return False
        # A coded picture is made of whole coding blocks (H.265, 7.4.3.2).
        return window.height % MIN_CODING_BLOCK == 0 and window.width % MIN_CODING_BLOCK == 0
    if len(unit) < _H264_MIN_SPS_SIZE or codec.nal_type(unit) != H264_SPS:
        return False
    profile_idc, constraint_flags, level_idc = unit[1:4]
    return (
        profile_idc in _H264_PROFILES
        and not constraint_flags & _H264_RESERVED_ZERO_BITS
        and level_idc in _H264_LEVELS
    )
