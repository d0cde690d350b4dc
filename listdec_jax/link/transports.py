"""Recognising the ways of carrying video that we cannot repair, so that they are refused by name."""

from listdec_jax.link import rtp, tunnels, udp, wifi
from listdec_jax.link.links import LinkFrame

MPEG_TS = "MPEG-TS"
MPEG_PS = "MPEG-PS"
FRAGMENTS = "UDP in IP fragments"

# ITU-T H.222.0, 2.4.3.
_TS_PACKET_SIZE = 188
_TS_SYNC_BYTE = 0x47
_PACK_START_CODE = b"\0\0\1\xba"  # opens each pack of a program stream (2.5.3.3)

# The tunnels that `tunnels` does not open, by their IP protocol or their registered UDP port.
_TUNNEL_PROTOCOLS = {
    tunnels.GRE_PROTOCOL: "GRE with neither IP nor Ethernet inside",
    50: "IPsec",
    115: "L2TP",
}
_TUNNEL_PORTS = {
    1194: "OpenVPN",
    1701: "L2TP",
    2152: "GTP-U",
    3478: "STUN or TURN",
    4500: "IPsec",
    4790: "VXLAN-GPE",
    5247: "CAPWAP",
    6081: "Geneve",
    37008: "TZSP",
    51820: "WireGuard",
}

_TCP_PROTOCOL = 6
_TCP_HEADER_SIZE = 20  # without options (RFC 9293, 3.1)
_MIN_IP_PACKET_SIZE = 60  # anything shorter holds too little video to be recognised
# RTSP puts "$", a channel and a 16-bit length before each RTP packet on its connection (RFC 2326, 10.12).
_INTERLEAVED_HEADER_SIZE = 4
_FRAMING_SIZE = 2  # without RTSP, only the length comes before it (RFC 4571)


def other_transport(link_frame: LinkFrame) -> str | None:
    """Names the transport in a link frame that holds no RTP over UDP, if it is one that may carry video."""
    if link_frame.link.name == "wifi" and wifi.is_encrypted(link_frame.data):
        return "encrypted Wi-Fi"
    for offset in link_frame.ip_offsets():
        if name := _transport_in(link_frame.data[offset:]):
            return name
    return None


def is_mpeg_ts(payload: bytes) -> bool:
    """Returns whether a payload is one or more whole transport stream packets."""
    return len(payload) % _TS_PACKET_SIZE == 0 and set(payload[::_TS_PACKET_SIZE]) == {_TS_SYNC_BYTE}


def opens_mpeg_ps_pack(payload: bytes) -> bool:
    """Returns whether a payload opens a pack of a program stream, as GB/T 28181 cameras send it."""
    return payload.startswith(_PACK_START_CODE)


def _transport_in(ip_packet: bytes) -> str | None:
    if len(ip_packet) < _MIN_IP_PACKET_SIZE:
        return None
    protocol, header_size = udp.protocol_and_header_size(ip_packet)
    body = ip_packet[header_size:]
    if protocol in (udp.PROTOCOL, *tunnels.PROTOCOLS) and udp.has_more_fragments(ip_packet):
        return FRAGMENTS
    if protocol == udp.PROTOCOL:
        return _transport_in_udp(body)
    if protocol == _TCP_PROTOCOL:
        return _transport_in_tcp(body)
    return _TUNNEL_PROTOCOLS.get(protocol)


def _transport_in_udp(datagram: bytes) -> str | None:
    payload = datagram[udp.HEADER_SIZE : udp.word(datagram, udp.LENGTH_FIELD)]
    if is_mpeg_ts(payload):
        return MPEG_TS
    if opens_mpeg_ps_pack(payload):
        return MPEG_PS
    source_port = udp.word(datagram, 0)
    return _TUNNEL_PORTS.get(udp.word(datagram, udp.DESTINATION_PORT_FIELD)) or _TUNNEL_PORTS.get(source_port)


def _transport_in_tcp(segment: bytes) -> str | None:
    """Names the transport if a TCP segment opens with an RTP packet, or asks for such packets."""
    if len(segment) <= _TCP_HEADER_SIZE:
        return None
    data_offset = 4 * (segment[12] >> 4)
    data = segment[data_offset:]
    is_interleaved = data.startswith(b"$") and rtp.RtpPacket.parse(data[_INTERLEAVED_HEADER_SIZE:])
    if is_interleaved or b"RTP/AVP/TCP" in data:
        return "RTSP over TCP"
    is_framed = udp.word(data, 0) == len(data) - _FRAMING_SIZE and rtp.RtpPacket.parse(data[_FRAMING_SIZE:])
    return "RTP over TCP" if is_framed else None
