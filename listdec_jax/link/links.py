"""The link types: how each wraps an IP packet in a link frame, and where the packet is found again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from listdec_jax.link import tunnels, udp, wifi
from listdec_jax.link.crc import CRC8, CRC16, CRC24, CRC32, Crc
from listdec_jax.link.pcap import Captured

# Destination, source (both locally administered addresses), and the EtherType of IPv4.
_ETHERNET_HEADER = bytes.fromhex("020000000002 020000000001 0800")
_LOOPBACK_HEADER_SIZE = 4  # the address family


@dataclass(frozen=True)
class Link:
    """A link type. The defaults describe a bare IP packet followed by a CRC-32.

    Attributes:
      name: Its name in `--link` and in reports.
      pcap_type: The LINKTYPE_ number that capture files give it.
      crc: The CRC that ends its link frames.
      keeps_crc: Whether captures hold that CRC; None if some do and some do not.
      ip_offsets: Finds where IP packets may start in a link frame, which may be damaged.
      header: Makes the link header for an IP packet that is to be sent.
      shortest: The size in bytes to which a link frame is padded before its CRC.
    """

    name: str
    pcap_type: int
    crc: Crc = CRC32
    keeps_crc: bool | None = True
    ip_offsets: Callable[[bytes], list[int]] = lambda data: [0]
    header: Callable[[bytes], bytes] = lambda ip_packet: b""
    shortest: int = 0

    def frame(self, ip_packet: bytes) -> bytes:
        """Wraps an IP packet in a link frame."""
        padded = (self.header(ip_packet) + ip_packet).ljust(self.shortest, b"\0")
        return self.crc.append(padded)

    def as_captured(self, data: bytes) -> bytes:
        """Returns a received link frame as a capture file holds it."""
        if self == WIFI:
            return wifi.radiotap(bad_fcs=bool(self.crc.syndrome(data))) + data
        return data


class LinkFrame(NamedTuple):
    """A link frame of a capture, with what the capture says about it."""

    number: int  # from 1, as Wireshark counts
    link: Link
    data: bytes
    whole: bool  # False if the capture kept only its start
    has_crc: bool | None  # whether `data` ends in the CRC; None if the capture does not say
    marked_bad: bool = False  # the radio found its CRC wrong
    offset: int = 0  # the number of bytes that the capture put before `data`

    def ip_offsets(self) -> list[int]:
        """Returns where its IP packets may start. Of a tunnel, that is the packet inside."""
        return [tunnels.innermost(self.data, offset) for offset in self.link.ip_offsets(self.data)]


def _after_ethertype(type_offset: int, header_size: int) -> Callable[[bytes], list[int]]:
    """Builds `Link.ip_offsets` for a link header that holds an EtherType. Tags after it are skipped."""
    return lambda data: [tunnels.after_tags(data, udp.word(data, type_offset), header_size)]


ETHERNET = Link(
    "ethernet",
    pcap_type=1,
    keeps_crc=None,
    ip_offsets=_after_ethertype(type_offset=12, header_size=14),
    header=lambda ip_packet: _ETHERNET_HEADER,
    shortest=60,  # IEEE 802.3 asks for 64 bytes with the CRC
)
WIFI = Link(
    "wifi",
    pcap_type=127,  # 802.11 behind a radiotap header
    keeps_crc=None,
    ip_offsets=wifi.ip_offsets,
    header=wifi.data_header,
)

# The links that `transmit` can send over, by name.
LINKS = {
    link.name: link
    for link in (
        ETHERNET,
        WIFI,
        # These model only a link's CRC. Their pcap types are among those for private use, 147 to 162.
        Link("ble", pcap_type=147, crc=CRC24),
        Link("crc16", pcap_type=148, crc=CRC16),
        Link("crc8", pcap_type=149, crc=CRC8),
    )
}

# The links that are only read from captures.
_RECEIVE_ONLY = (
    Link("wifi", pcap_type=105, keeps_crc=None, ip_offsets=wifi.ip_offsets),  # without radiotap
    # The two versions of what `tcpdump -i any` writes: LINUX_SLL and LINUX_SLL2.
    Link(
        "linux cooked",
        pcap_type=113,
        keeps_crc=False,
        ip_offsets=_after_ethertype(type_offset=14, header_size=16),
    ),
    Link(
        "linux cooked",
        pcap_type=276,
        keeps_crc=False,
        ip_offsets=_after_ethertype(type_offset=0, header_size=20),
    ),
    # NULL and LOOP, of the BSDs and macOS.
    *(
        Link("loopback", pcap_type, keeps_crc=False, ip_offsets=lambda data: [_LOOPBACK_HEADER_SIZE])
        for pcap_type in (0, 108)
    ),
    # RAW under its three numbers, then IPV4 and IPV6.
    *(Link("raw ip", pcap_type, keeps_crc=False) for pcap_type in (12, 14, 101, 228, 229)),
)

_BY_PCAP_TYPE = {link.pcap_type: link for link in (*LINKS.values(), *_RECEIVE_ONLY)}


def link_frame(number: int, captured: Captured) -> LinkFrame | None:
    """Reads record `number` of a capture as a link frame. Returns None if its link type is unknown."""
    link = _BY_PCAP_TYPE.get(captured.link_type)
    if not link:
        return None
    if link == WIFI:
        data, has_crc, marked_bad = wifi.without_radiotap(captured.data)
    else:
        data = captured.data
        has_crc = link.keeps_crc
        marked_bad = False
    if not captured.whole:
        has_crc = False
    offset = len(captured.data) - len(data)
    return LinkFrame(number, link, data, captured.whole, has_crc, marked_bad, offset)
