"""The two codecs, and what their NAL unit headers say (H.265, 7.3.1.2; H.264, 7.3.1)."""

from collections.abc import Iterable
from dataclasses import dataclass

from listdec_jax.errors import InputError

MAX_PIXELS = 8192 * 4352  # MaxLumaPs of HEVC's highest levels (H.265, A.4.1); admits 8K
MIN_CODING_BLOCK = 8  # luma samples along the side of the smallest block that a slice can hold

# NAL unit types, from Table 7-1 of each standard.
H264_SPS = 7
H264_PPS = 8
_HEVC_CRA = 21
HEVC_SPS_HEADER = b"\x42\x01"  # type 33, in the base layer, with temporal id 0


@dataclass(frozen=True)
class Codec:
    """The layout of a codec's NAL unit header, and the meaning of its NAL unit types.

    Attributes:
      name: FFmpeg's name for the codec.
      header_size: The size of a NAL unit header in bytes.
      type_shift: The number of bits below nal_unit_type, in the header's first byte.
      type_mask: The mask of nal_unit_type, after that shift.
      slices: The types that hold slice data (VCL NAL units).
      random_access: The slice types at which decoding can start.
      parameter_sets: The types of parameter sets.
      prefixes: The other types that open an access unit when they follow a slice.
    """

    name: str
    header_size: int
    type_shift: int
    type_mask: int
    slices: frozenset[int]
    random_access: frozenset[int]
    parameter_sets: frozenset[int]
    prefixes: frozenset[int]

    def nal_type(self, unit: bytes) -> int:
        return (unit[0] >> self.type_shift) & self.type_mask

    def with_type(self, unit: bytes, nal_type: int) -> bytes:
        """Returns only the header of a NAL unit, with its type replaced."""
        other_fields = unit[0] & ~(self.type_mask << self.type_shift)
        return bytes([other_fields | (nal_type << self.type_shift)]) + unit[1 : self.header_size]

    def is_slice(self, unit: bytes) -> bool:
        return len(unit) > self.header_size and self.nal_type(unit) in self.slices

    def is_random_access(self, picture: Iterable[bytes]) -> bool:
        """Returns whether decoding can start at this access unit."""
        return any(self.is_slice(unit) and self.nal_type(unit) in self.random_access for unit in picture)

    def refreshes(self, picture: Iterable[bytes]) -> bool:
        """Returns whether no later picture can refer to an earlier one: true of IDR and BLA, not of CRA."""
        types = {self.nal_type(unit) for unit in picture if self.is_slice(unit)}
        return bool(types & (self.random_access - {_HEVC_CRA}))

    def opens_picture(self, unit: bytes) -> bool:
        """Returns whether a NAL unit that follows a slice starts the next access unit.

        The rules are those of H.265, 7.4.2.4.4, and H.264, 7.4.1.2.3.
        """
        if self.is_slice(unit):
            # A first slice begins with a one bit: first_slice_segment_in_pic_flag, or first_mb_in_slice = 0.
            return bool(unit[self.header_size] & 0x80)
        return self.nal_type(unit) in self.prefixes


HEVC = Codec(
    name="hevc",
    header_size=2,
    type_shift=1,
    type_mask=0x3F,
    slices=frozenset(range(32)),
    random_access=frozenset(range(16, 24)),  # IRAP: BLA, IDR, CRA, and two reserved types
    parameter_sets=frozenset({32, 33, 34}),  # VPS, SPS, PPS
    prefixes=frozenset({32, 33, 34, 35, 39}),  # those, the access unit delimiter, and prefix SEI
)
H264 = Codec(
    name="h264",
    header_size=1,
    type_shift=0,
    type_mask=0x1F,
    slices=frozenset(range(1, 6)),
    random_access=frozenset({5}),  # IDR
    parameter_sets=frozenset({H264_SPS, H264_PPS}),
    prefixes=frozenset({H264_SPS, H264_PPS, 6, 9}),  # those, SEI, and the access unit delimiter
)
CODECS = {codec.name: codec for codec in (HEVC, H264)}


def detect_codec(units: Iterable[bytes]) -> Codec:
    """Tells the codec from the first sequence parameter set. Raises `InputError` if there is none."""
    for unit in units:
        if unit[:2] == HEVC_SPS_HEADER:
            return HEVC
        # H.264's has its forbidden_zero_bit clear, and at least three bytes of profile and level.
        if len(unit) > 3 and not unit[0] & 0x80 and H264.nal_type(unit) == H264_SPS:
            return H264
    raise InputError("not an HEVC or H.264 stream: it has no sequence parameter set")
