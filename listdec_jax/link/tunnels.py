"""Finding the IP packet behind tags and inside tunnels, as mirror ports and providers' networks add them.

Only offsets are worked out and nothing is cut off, so the link's CRC still covers the whole link frame.
"""

from listdec_jax.link import udp

GRE_PROTOCOL = 47
_IP_IN_IP_PROTOCOLS = (4, 41)  # IPv4 and IPv6 inside (RFC 2003, RFC 4213)
PROTOCOLS = (GRE_PROTOCOL, *_IP_IN_IP_PROTOCOLS)
_MAX_DEPTH = 4  # tunnels within each other

# EtherTypes, which GRE uses too.
_IP_TYPES = (0x0800, 0x86DD)
_VLAN_TYPES = (0x8100, 0x88A8, 0x9100)  # 802.1Q, 802.1ad, and Q-in-Q before 802.1ad
_PPPOE_SESSION = 0x8864
_MPLS_TYPES = (0x8847, 0x8848)
_BRIDGED_ETHERNET = 0x6558
_ERSPAN_I_OR_II = 0x88BE
_ERSPAN_III = 0x22EB

_ETHERNET_HEADER_SIZE = 14
_TAG_SIZE = 4  # of a VLAN tag, and of an MPLS label
_PPPOE_HEADER_SIZE = 8  # with PPP's protocol field (RFC 2516)
_BOTTOM_OF_STACK = 0x0100  # in the second half of an MPLS label (RFC 3032)

# GRE's header is one 32-bit word, and one more for each of these flags (RFC 2784, RFC 2890).
_GRE_HAS_SEQUENCE = 0x1000
_GRE_OPTIONS = 0x8000 | 0x2000 | _GRE_HAS_SEQUENCE  # checksum, key, sequence number
# ERSPAN (draft-foschiano-erspan). Type I has no header, and no sequence number in GRE.
_ERSPAN_II_HEADER_SIZE = 8
_ERSPAN_III_HEADER_SIZE = 12
_ERSPAN_SUBHEADER_SIZE = 8  # follows if the last bit of type III's header is set

_VXLAN_PORTS = (4789, 8472)  # RFC 7348's, and Linux's default
_VXLAN_HEADER_SIZE = 8


def after_tags(data: bytes, ethertype: int, offset: int) -> int:
    """Returns where IP starts, if `ethertype` says what lies at `offset`: VLAN tags, PPPoE or MPLS labels."""
    while ethertype in _VLAN_TYPES:
        offset += _TAG_SIZE
        ethertype = udp.word(data, offset - 2)
    if ethertype == _PPPOE_SESSION:
        return offset + _PPPOE_HEADER_SIZE
    if ethertype in _MPLS_TYPES:
        offset += _TAG_SIZE
        while offset < len(data) and not udp.word(data, offset - 2) & _BOTTOM_OF_STACK:
            offset += _TAG_SIZE
    return offset


def innermost(data: bytes, ip: int) -> int:
    """Returns the offset of the innermost IP packet within the one at `ip`, which may be that one itself."""
    for _ in range(_MAX_DEPTH):
        inner = _inner_packet(data, ip)
        if inner is None or not _starts_ip_packet(data, inner):
            break
        ip = inner
    return ip


def _inner_packet(data: bytes, ip: int) -> int | None:
    """Returns where the IP packet at `ip` would hold another, or None if it is no tunnel that we know."""
    header = data[ip : ip + udp.OVERHEAD]
    if not _starts_ip_packet(data, ip) or udp.is_fragment(header):
        return None
    protocol, header_size = udp.protocol_and_header_size(header)
    body = ip + header_size
    if protocol in _IP_IN_IP_PROTOCOLS:
        return body
    if protocol == GRE_PROTOCOL:
        return _inside_gre(data, body)
    if protocol == udp.PROTOCOL and udp.word(data, body + udp.DESTINATION_PORT_FIELD) in _VXLAN_PORTS:
        return _inside_ethernet(data, body + udp.HEADER_SIZE + _VXLAN_HEADER_SIZE)
    return None


def _inside_gre(data: bytes, gre: int) -> int | None:
    flags = udp.word(data, gre)
    ethertype = udp.word(data, gre + 2)
    body = gre + 4 * (1 + (flags & _GRE_OPTIONS).bit_count())
    if ethertype == _ERSPAN_I_OR_II:
        return _inside_ethernet(data, body + (_ERSPAN_II_HEADER_SIZE if flags & _GRE_HAS_SEQUENCE else 0))
    if ethertype == _ERSPAN_III:
        body += _ERSPAN_III_HEADER_SIZE
        has_subheader = udp.word(data, body - 2) & 1
        return _inside_ethernet(data, body + (_ERSPAN_SUBHEADER_SIZE if has_subheader else 0))
    if ethertype == _BRIDGED_ETHERNET:
        return _inside_ethernet(data, body)
    return _known_content(data, ethertype, body)


def _inside_ethernet(data: bytes, start: int) -> int | None:
    body = start + _ETHERNET_HEADER_SIZE
    return _known_content(data, udp.word(data, body - 2), body)


def _known_content(data: bytes, ethertype: int, offset: int) -> int | None:
    """Is `after_tags`, but returns None for an EtherType that leads to no IP packet."""
    start = after_tags(data, ethertype, offset)
    return start if start > offset or ethertype in _IP_TYPES else None


def _starts_ip_packet(data: bytes, offset: int) -> bool:
    return offset + udp.OVERHEAD <= len(data) and data[offset] >> 4 in (4, 6)
