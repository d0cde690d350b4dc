"""RTP packets (RFC 3550)."""

import struct
from typing import NamedTuple

CLOCK = 90_000
HEADER_SIZE = 12


class RtpPacket(NamedTuple):
    sequence: int
    timestamp: int
    marker: bool
    payload: bytes
    ssrc: int = 0
    payload_type: int = 96

    def to_bytes(self) -> bytes:
        fields = (
            self.marker << 7 | self.payload_type,
            self.sequence % 2**16,
            self.timestamp % 2**32,
            self.ssrc,
        )
        return struct.pack("!BBHII", 0x80, *fields) + self.payload

    @property
    def is_rtcp(self) -> bool:
        """Which may share RTP's port (RFC 5761)."""
        return 64 <= self.payload_type < 96

    @classmethod
    def parse(cls, data: bytes) -> "RtpPacket | None":
        """The payload is empty in a packet that is all padding."""
        if len(data) < HEADER_SIZE or data[0] >> 6 != 2:
            return None
        flags, kind, sequence, timestamp, ssrc = struct.unpack_from("!BBHII", data)
        start = HEADER_SIZE + 4 * (flags & 15)
        if flags & 0x10:
            start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
        end = len(data) - (data[-1] if flags & 0x20 else 0)
        if start > end:
            return None
        return cls(sequence, timestamp, kind > 127, data[start:end], ssrc, kind & 127)


def distance(value: int, reference: int, bits: int) -> int:
    """value - reference, for a counter that wraps."""
    return (value - reference + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
