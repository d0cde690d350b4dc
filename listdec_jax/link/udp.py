"""UDP (RFC 768) over IPv4 (RFC 791) and IPv6 (RFC 8200), and the Internet checksum (RFC 1071)."""

import struct
from dataclasses import dataclass

PROTOCOL = 17  # UDP's number in an IP header
HEADER_SIZE = 8
_IPV4_HEADER_SIZE = 20  # without options
_IPV6_HEADER_SIZE = 40
OVERHEAD = _IPV4_HEADER_SIZE + HEADER_SIZE

# A ones' complement sum of 16-bit words is their ordinary sum, modulo this.
CHECKSUM_MODULUS = 0xFFFF

# Where fields start in the UDP header,
DESTINATION_PORT_FIELD = 2
LENGTH_FIELD = 4
_CHECKSUM_FIELD = 6
# in the IPv4 header (RFC 791, 3.1),
_TOTAL_LENGTH_FIELD = 2
_FRAGMENT_FIELD = 6
_PROTOCOL_FIELD = 9
_IPV4_ADDRESSES = 12
# and in the IPv6 header (RFC 8200, 3).
_PAYLOAD_LENGTH_FIELD = 4
_NEXT_HEADER_FIELD = 6
_IPV6_ADDRESSES = 8

# The parts of IPv4's fragment field.
_DONT_FRAGMENT = 0x4000
_MORE_FRAGMENTS = 0x2000
_FRAGMENT_OFFSET = 0x1FFF

# What our own packets have.
_VERSION_AND_HEADER_WORDS = 0x45
_TIME_TO_LIVE = 64
_ADDRESSES = bytes([192, 0, 2, 1, 192, 0, 2, 2])  # for documentation (RFC 5737); nothing is ever sent
_PORT = 5004  # RTP's default (RFC 3551, 8)


def ip_packet(payload: bytes, identification: int) -> bytes:
    """Wraps a payload in UDP and IPv4 headers, each with its checksum."""
    udp_length = HEADER_SIZE + len(payload)
    udp_fields = struct.pack("!HHH", _PORT, _PORT, udp_length)
    udp_sum = word_sum(_ADDRESSES + udp_fields + payload) + PROTOCOL + udp_length
    udp_checksum = CHECKSUM_MODULUS - udp_sum % CHECKSUM_MODULUS  # never 0, which would mean "no checksum"
    ip_fields = struct.pack(
        "!BxHHHBB",
        _VERSION_AND_HEADER_WORDS,
        _IPV4_HEADER_SIZE + udp_length,
        identification % 2**16,
        _DONT_FRAGMENT,
        _TIME_TO_LIVE,
        PROTOCOL,
    )
    ip_checksum = -word_sum(ip_fields + _ADDRESSES) % CHECKSUM_MODULUS
    return ip_fields + ip_checksum.to_bytes(2) + _ADDRESSES + udp_fields + udp_checksum.to_bytes(2) + payload


@dataclass(frozen=True)
class Layout:
    """Where the IP and UDP headers lie in a link frame.

    The link frames of one flow share a layout. A damaged one is read with the layout of the others, so that
    a wrong bit in a header cannot move the fields.
    """

    ip: int  # the offset of the IP header
    udp: int  # the offset of the UDP header
    version: int  # of IP: 4 or 6

    @classmethod
    def of(cls, link_frame: bytes, ip: int) -> "Layout | None":
        """Reads the layout from the IP header at offset `ip`. Returns None unless it is unfragmented UDP."""
        header = link_frame[ip : ip + OVERHEAD]
        if len(header) < OVERHEAD:
            return None
        protocol, header_size = protocol_and_header_size(header)
        if protocol != PROTOCOL:
            return None
        version = header[0] >> 4
        if version == 6:
            return cls(ip, ip + header_size, version)
        if version != 4 or header_size < _IPV4_HEADER_SIZE or is_fragment(header):
            return None
        return cls(ip, ip + header_size, version)

    @property
    def addresses(self) -> slice:
        """Where the source and destination addresses lie."""
        if self.version == 4:
            return slice(self.ip + _IPV4_ADDRESSES, self.ip + _IPV4_HEADER_SIZE)
        return slice(self.ip + _IPV6_ADDRESSES, self.ip + _IPV6_HEADER_SIZE)

    @property
    def payload(self) -> int:
        """The offset of the UDP payload."""
        return self.udp + HEADER_SIZE

    def ends(self, link_frame: bytes) -> tuple[int, int]:
        """Returns the offset at which the datagram ends according to IP, and according to UDP."""
        by_udp = self.udp + word(link_frame, self.udp + LENGTH_FIELD)
        return ip_end(link_frame, self.ip, self.version), by_udp

    def is_sound(self, link_frame: bytes) -> bool:
        """Returns whether the IP header has this layout, and the link frame breaks none of `broken_rules`."""
        return Layout.of(link_frame, self.ip) == self and not self.broken_rules(link_frame)

    def broken_rules(self, link_frame: bytes) -> set[str]:
        """Names what is wrong with the lengths in IP and UDP, and with IP's checksum."""
        by_ip, by_udp = self.ends(link_frame)
        broken = set()
        if not self.payload <= by_ip == by_udp <= len(link_frame):
            broken.add("wrong lengths in IP or UDP")
        if self.version == 4 and word_sum(link_frame[self.ip : self.udp]):
            broken.add("wrong IP checksums")
        return broken

    def has_checksum(self, link_frame: bytes) -> bool:
        """Returns whether the sender filled in the UDP checksum."""
        return word(link_frame, self.udp + _CHECKSUM_FIELD) != 0

    def residue(self, link_frame: bytes, end: int) -> int:
        """Returns the checksum's sum over a datagram that ends at `end`. It is zero if the checksum holds."""
        return (self._pseudo_header_sum(link_frame) + word_sum(link_frame[self.udp : end])) % CHECKSUM_MODULUS

    def checksum_is_left_to_the_card(self, link_frame: bytes) -> bool:
        """Returns whether this was captured at a sender with checksum offload.

        The checksum field then holds only the pseudo-header's sum, which the network card starts from.
        """
        checksum = word(link_frame, self.udp + _CHECKSUM_FIELD)
        return (checksum - self._pseudo_header_sum(link_frame)) % CHECKSUM_MODULUS == 0

    def _pseudo_header_sum(self, link_frame: bytes) -> int:
        return word_sum(link_frame[self.addresses]) + PROTOCOL + word(link_frame, self.udp + LENGTH_FIELD)


def protocol_and_header_size(ip_header: bytes) -> tuple[int, int]:
    """Returns the protocol that an IP packet carries, and where that starts. Any version but 6 reads as 4."""
    if ip_header[0] >> 4 == 6:
        return ip_header[_NEXT_HEADER_FIELD], _IPV6_HEADER_SIZE
    header_words = ip_header[0] & 0x0F
    return ip_header[_PROTOCOL_FIELD], 4 * header_words


def ip_end(link_frame: bytes, ip: int, version: int) -> int:
    """Returns the offset at which the IP packet at offset `ip` says that it ends."""
    if version == 6:
        return ip + _IPV6_HEADER_SIZE + word(link_frame, ip + _PAYLOAD_LENGTH_FIELD)
    return ip + word(link_frame, ip + _TOTAL_LENGTH_FIELD)


def is_fragment(ip_header: bytes) -> bool:
    """Returns whether this is any fragment of an IPv4 datagram."""
    fragment_field = word(ip_header, _FRAGMENT_FIELD)
    return ip_header[0] >> 4 == 4 and bool(fragment_field & (_MORE_FRAGMENTS | _FRAGMENT_OFFSET))


def has_more_fragments(ip_header: bytes) -> bool:
    """Returns whether this is an IPv4 fragment, other than a datagram's last."""
    return ip_header[0] >> 4 == 4 and bool(word(ip_header, _FRAGMENT_FIELD) & _MORE_FRAGMENTS)


def word_sum(data: bytes) -> int:
    """Returns the ones' complement sum of the 16-bit words of `data`."""
    # 2**16 is 1 modulo 65535, so the words read as one number leave the same remainder as their sum.
    padded = data + b"\0" * (len(data) % 2)
    return int.from_bytes(padded) % CHECKSUM_MODULUS


def word(data: bytes, offset: int) -> int:
    """Reads a 16-bit field in network byte order. Beyond the end of the data it is 0."""
    return int.from_bytes(data[offset : offset + 2])
