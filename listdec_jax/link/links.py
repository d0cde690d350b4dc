"""The links: how an IP packet becomes a frame with a CRC."""

from dataclasses import dataclass

from listdec_jax.link.crc import CRC8, CRC16, CRC24, CRC32, Crc

_ETHERNET_HEADER = bytes.fromhex("020000000002 020000000001 0800")
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8")


@dataclass(frozen=True)
class Link:
    name: str
    pcap_type: int
    crc: Crc

    def frame(self, ip_packet: bytes) -> bytes:
        return self.crc.append(
            (_ETHERNET_HEADER + ip_packet).ljust(60, b"\0") if self == ETHERNET else ip_packet
        )

    def ip_offset(self, frame: bytes) -> int:
        if self != ETHERNET:
            return 0
        offset = 12
        while frame[offset : offset + 2] in _VLAN_TAGS:
            offset += 4
        return offset + 2


ETHERNET = Link("ethernet", 1, CRC32)
# The others carry a bare IP packet, under pcap's link types for private use.
LINKS = {
    link.name: link
    for link in (ETHERNET, Link("ble", 147, CRC24), Link("crc16", 148, CRC16), Link("crc8", 149, CRC8))
}
