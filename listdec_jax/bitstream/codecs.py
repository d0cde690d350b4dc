"""What the NAL unit headers of HEVC (H.265, 7.3.1.2) and H.264 (7.3.1) say."""

from collections.abc import Iterable
from dataclasses import dataclass

from listdec_jax.errors import InputError

MAX_PIXELS = 8192 * 4352  # the largest picture of any HEVC level; admits 8K


@dataclass(frozen=True)
class Codec:
    name: str  # FFmpeg's
    header_size: int
    type_shift: int
    type_mask: int
    slices: frozenset[int]
    random_access: frozenset[int]
    parameter_sets: frozenset[int]
    prefixes: frozenset[int]  # types that open an access unit when they follow a slice

    def nal_type(self, unit: bytes) -> int:
        return unit[0] >> self.type_shift & self.type_mask

    def with_type(self, header: bytes, nal_type: int) -> bytes:
        first = header[0] & ~(self.type_mask << self.type_shift) | nal_type << self.type_shift
        return bytes([first]) + header[1 : self.header_size]

    def is_slice(self, unit: bytes) -> bool:
        return len(unit) > self.header_size and self.nal_type(unit) in self.slices

    def is_random_access(self, picture: Iterable[bytes]) -> bool:
        return any(self.is_slice(unit) and self.nal_type(unit) in self.random_access for unit in picture)

    def refreshes(self, picture: Iterable[bytes]) -> bool:
        """Whether nothing after it can refer to a picture before it: an IDR or BLA picture, but no CRA."""
        types = {self.nal_type(unit) for unit in picture if self.is_slice(unit)}
        return bool(types & self.random_access - {21})

    def opens_picture(self, unit: bytes) -> bool:
        """Both codecs begin a picture's first slice with a one bit."""
        if self.is_slice(unit):
            return unit[self.header_size] >= 0x80
        return self.nal_type(unit) in self.prefixes


HEVC = Codec(
    name="hevc",
    header_size=2,
    type_shift=1,
    type_mask=0x3F,
    slices=frozenset(range(32)),
    random_access=frozenset(range(16, 24)),
    parameter_sets=frozenset({32, 33, 34}),
    prefixes=frozenset({32, 33, 34, 35, 39}),
)
H264 = Codec(
    name="h264",
    header_size=1,
    type_shift=0,
    type_mask=0x1F,
    slices=frozenset(range(1, 6)),
    random_access=frozenset({5}),
    parameter_sets=frozenset({7, 8}),
    prefixes=frozenset({6, 7, 8, 9}),
)
CODECS = {codec.name: codec for codec in (HEVC, H264)}


def detect_codec(units: Iterable[bytes]) -> Codec:
    """Tells the codec from the first sequence parameter set."""
    for unit in units:
        if unit[:2] == b"\x42\x01":
            return HEVC
        if len(unit) > 3 and unit[0] & 0x9F == 7:
            return H264
    raise InputError("not an HEVC or H.264 stream: it has no sequence parameter set")
