"""The links: how an IP packet becomes a frame, and where it lies in one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from listdec_jax.link import wifi
from listdec_jax.link.crc import CRC8, CRC16, CRC24, CRC32, Crc
from listdec_jax.link.pcap import Captured

_ETHERNET_HEADER = bytes.fromhex("020000000002 020000000001 0800")
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")


def _after_type(place: int, header_size: int = 0) -> Callable[[bytes], list[int]]:
    """For a header that has an EtherType at `place`, which VLAN tags may follow."""

    def ip_offsets(frame: bytes) -> list[int]:
        kind, offset = frame[place : place + 2], header_size or place + 2
        while kind in _VLAN_TAGS:
            kind, offset = frame[offset + 2 : offset + 4], offset + 4
        return [offset]

    return ip_offsets


@dataclass(frozen=True)
class Link:
    name: str
    pcap_type: int
    crc: Crc = CRC32
    keeps_crc: bool | None = True  # None where that is up to the capture
    ip_offsets: Callable[[bytes], list[int]] = lambda frame: [0]
    header: Callable[[bytes], bytes] = lambda ip_packet: b""
    shortest: int = 0  # a frame is padded to this before its CRC

    def frame(self, ip_packet: bytes) -> bytes:
        return self.crc.append((self.header(ip_packet) + ip_packet).ljust(self.shortest, b"\0"))

    def as_captured(self, frame: bytes) -> bytes:
        return wifi.radiotap(bool(self.crc.syndrome(frame))) + frame if self == WIFI else frame


class LinkFrame(NamedTuple):
    number: int  # from 1, as Wireshark counts
    link: Link
    data: bytes
    whole: bool
    has_crc: bool | None
    marked_bad: bool = False
    offset: int = 0  # bytes that the capture put before it


ETHERNET = Link("ethernet", 1, CRC32, None, _after_type(12), lambda _: _ETHERNET_HEADER, 60)
WIFI = Link("wifi", 127, CRC32, None, wifi.ip_offsets, wifi.data_header)
# These three carry a bare IP packet, under pcap's link types for private use.
_MODELLED = Link("ble", 147, CRC24), Link("crc16", 148, CRC16), Link("crc8", 149, CRC8)
LINKS = {link.name: link for link in (ETHERNET, WIFI, *_MODELLED)}
_ONLY_READ = (
    Link("wifi", 105, keeps_crc=None, ip_offsets=wifi.ip_offsets),
    Link("linux cooked", 113, keeps_crc=False, ip_offsets=_after_type(14)),
    Link("linux cooked", 276, keeps_crc=False, ip_offsets=_after_type(0, 20)),
    *(Link("loopback", number, keeps_crc=False, ip_offsets=lambda _: [4]) for number in (0, 108)),
    *(Link("raw ip", number, keeps_crc=False) for number in (12, 14, 101, 228, 229)),
)
_BY_TYPE = {link.pcap_type: link for link in (*LINKS.values(), *_ONLY_READ)}


def link_frame(number: int, captured: Captured) -> LinkFrame | None:
    """None for a link type that is not known."""
    if not (link := _BY_TYPE.get(captured.link_type)):
        return None
    data, has_crc, marked_bad = captured.data, link.keeps_crc, False
    if link == WIFI:
        data, has_crc, marked_bad = wifi.without_radiotap(data)
    offset = len(captured.data) - len(data)
    return LinkFrame(number, link, data, captured.whole, captured.whole and has_crc, marked_bad, offset)
