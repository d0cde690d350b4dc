"""UDP over IPv4 and IPv6, and the Internet checksum (RFC 1071)."""

import struct
from dataclasses import dataclass

OVERHEAD = 28
_ADDRESSES = bytes([192, 0, 2, 1, 192, 0, 2, 2])  # reserved for documentation; nothing is ever sent
_PORT = 5004
_UDP = 17


def word_sum(data: bytes) -> int:
    """The ones' complement sum of 16-bit words, which is their number modulo 65535."""
    return int.from_bytes(data + b"\0" * (len(data) % 2)) % 0xFFFF


def ip_packet(payload: bytes, identification: int) -> bytes:
    length = 8 + len(payload)
    udp = struct.pack("!HHH", _PORT, _PORT, length)
    udp += (0xFFFF - (word_sum(_ADDRESSES + udp + payload) + _UDP + length) % 0xFFFF).to_bytes(2)
    ip = struct.pack("!BBHHHBB", 0x45, 0, 20 + length, identification % 65536, 0x4000, 64, _UDP)
    return ip + (-word_sum(ip + _ADDRESSES) % 0xFFFF).to_bytes(2) + _ADDRESSES + udp + payload


@dataclass(frozen=True)
class Layout:
    """Where the headers lie in a frame. One flow's frames share a layout, so damage cannot mislead it."""

    ip: int
    udp: int
    version: int

    @classmethod
    def of(cls, frame: bytes, ip: int) -> "Layout | None":
        """None unless the frame holds a whole UDP datagram."""
        header = frame[ip : ip + 48]
        if len(header) < OVERHEAD:
            return None
        if header[0] >> 4 == 6:
            return cls(ip, ip + 40, 6) if header[6] == _UDP else None
        whole = not int.from_bytes(header[6:8]) & 0x3FFF
        return (
            cls(ip, ip + 4 * (header[0] & 15), 4)
            if 0x45 <= header[0] < 0x50 and header[9] == _UDP and whole
            else None
        )

    @property
    def addresses(self) -> slice:
        return slice(self.ip + 12, self.ip + 20) if self.version == 4 else slice(self.ip + 8, self.ip + 40)

    @property
    def payload(self) -> int:
        return self.udp + 8

    def ends(self, frame: bytes) -> tuple[int, int]:
        """Where the datagram ends according to IP, and according to UDP."""
        start, field = (self.ip, self.ip + 2) if self.version == 4 else (self.udp, self.ip + 4)
        return start + _word(frame, field), self.udp + _word(frame, self.udp + 4)

    def has_checksum(self, frame: bytes) -> bool:
        return _word(frame, self.udp + 6) != 0

    def residue(self, frame: bytes, end: int) -> int:
        """Zero if the UDP checksum holds."""
        return (self._pseudo_header(frame) + word_sum(frame[self.udp : end])) % 0xFFFF

    def checksum_is_left_to_the_card(self, frame: bytes) -> bool:
        """The field then holds only the sum that the card starts from."""
        return (_word(frame, self.udp + 6) - self._pseudo_header(frame)) % 0xFFFF == 0

    def _pseudo_header(self, frame: bytes) -> int:
        return word_sum(frame[self.addresses]) + _UDP + _word(frame, self.udp + 4)

    def is_sound(self, frame: bytes) -> bool:
        """Whether the IP header fits this layout and its own checksum, and both lengths fit the frame."""
        by_ip, by_udp = self.ends(frame)
        ip_checksum = self.version == 6 or not word_sum(frame[self.ip : self.udp])
        return (
            self.payload <= by_ip == by_udp <= len(frame)
            and ip_checksum
            and Layout.of(frame, self.ip) == self
        )


def _word(frame: bytes, at: int) -> int:
    return int.from_bytes(frame[at : at + 2])
