"""The parameter sets that a stream has sent so far."""

from collections.abc import Iterable, Iterator

from listdec_jax.bitstream.codecs import HEVC, Codec
from listdec_jax.bitstream.hevc_window import read_window

_MOST = 256
_H264_PROFILES = {44, 66, 77, 83, 86, 88, 100, 110, 118, 122, 128, 244}
_H264_LEVELS = {9, 10, 11, 12, 13, *(10 * major + minor for major in range(2, 7) for minor in range(3))}


def is_sequence_set(unit: bytes, codec: Codec) -> bool:
    """Whether it reads as an SPS, as far as HEVC's picture size or H.264's level."""
    if codec == HEVC:
        return any(height % 8 == width % 8 == 0 for height, width in read_window(unit))
    if len(unit) < 7 or codec.nal_type(unit) != 7:
        return False
    return unit[1] in _H264_PROFILES and not unit[2] & 3 and unit[3] in _H264_LEVELS


class ParameterSets:
    """Each once, newest last."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._units: dict[bytes, None] = {}

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._units)

    def note(self, units: Iterable[bytes]) -> None:
        for unit in units:
            if unit and self._codec.nal_type(unit) in self._codec.parameter_sets:
                self._units.pop(unit, None)
                self._units[unit] = None
            if len(self._units) > _MOST:
                del self._units[next(iter(self._units))]
