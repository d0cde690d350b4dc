"""Writing and parsing RTP packets (RFC 3550, 5.1)."""

import struct
from typing import NamedTuple

CLOCK = 90_000  # timestamp units in a second of video (RFC 7798, 4.1; RFC 6184, 5.1)
VERSION = 2  # the two highest bits of a packet
HEADER_SIZE = 12

_HEADER = struct.Struct("!BBHII")
# In the first byte:
_PADDING = 0x20
_EXTENSION = 0x10
_CSRC_COUNT = 0x0F
# In the second byte:
_MARKER = 0x80
_PAYLOAD_TYPE = 0x7F

_FIRST_DYNAMIC_TYPE = 96  # RFC 3551, 3
_RTCP_TYPES = range(64, 96)  # what RTCP's packet types read as, in an RTP header (RFC 5761, 4)


class RtpPacket(NamedTuple):
    """An RTP packet, without its CSRC list, header extension and padding."""

    sequence: int
    timestamp: int
    marker: bool  # set on the last packet of an access unit
    payload: bytes
    ssrc: int = 0
    payload_type: int = _FIRST_DYNAMIC_TYPE

    @classmethod
    def parse(cls, data: bytes) -> "RtpPacket | None":
        """Returns the packet in a UDP payload, or None. A packet that is all padding has an empty payload."""
        if len(data) < HEADER_SIZE or data[0] >> 6 != VERSION:
            return None
        flags, marker_and_type, sequence, timestamp, ssrc = _HEADER.unpack_from(data)
        start = HEADER_SIZE + 4 * (flags & _CSRC_COUNT)
        if flags & _EXTENSION:  # its first 32-bit word counts the others (5.3.1)
            extension_words = int.from_bytes(data[start + 2 : start + 4])
            start += 4 * (1 + extension_words)
        end = len(data)
        if flags & _PADDING:
            end -= data[-1]
        if start > end:
            return None
        marker = bool(marker_and_type & _MARKER)
        return cls(sequence, timestamp, marker, data[start:end], ssrc, marker_and_type & _PAYLOAD_TYPE)

    def to_bytes(self) -> bytes:
        """Returns the packet as it is sent. The sequence number and the timestamp wrap around."""
        marker_and_type = (_MARKER if self.marker else 0) | self.payload_type
        header = _HEADER.pack(
            VERSION << 6, marker_and_type, self.sequence % 2**16, self.timestamp % 2**32, self.ssrc
        )
        return header + self.payload

    @property
    def is_rtcp(self) -> bool:
        """Whether this is really an RTCP packet, which may share RTP's port."""
        return self.payload_type in _RTCP_TYPES


def distance(value: int, reference: int, bits: int) -> int:
    """Returns `value - reference` the shorter way round, for a counter of `bits` bits that wraps."""
    half = 1 << (bits - 1)
    return (value - reference + half) % (2 * half) - half
