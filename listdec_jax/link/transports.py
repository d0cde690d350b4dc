"""Recognising the ways of carrying video that we cannot repair, so that they are refused by name."""

from listdec_jax.link import rtp, udp, wifi
from listdec_jax.link.links import LinkFrame

MPEG_TS = "MPEG-TS"
FRAGMENTS = "UDP in IP fragments"

# ITU-T H.222.0, 2.4.3.
_TS_PACKET_SIZE = 188
_TS_SYNC_BYTE = 0x47

_TCP_PROTOCOL = 6
_TCP_HEADER_SIZE = 20  # without options (RFC 9293, 3.1)
_MIN_IP_PACKET_SIZE = 60  # anything shorter holds too little video to be recognised
# RTSP puts "$", a channel and a 16-bit length before each RTP packet on its connection (RFC 2326, 10.12).
_INTERLEAVED_HEADER_SIZE = 4


def other_transport(link_frame: LinkFrame) -> str | None:
    """Names the transport in a link frame that holds no RTP over UDP, if it is one that may carry video."""
    if link_frame.link.name == "wifi" and wifi.is_encrypted(link_frame.data):
        return "encrypted Wi-Fi"
    for offset in link_frame.link.ip_offsets(link_frame.data):
        if name := _transport_in(link_frame.data[offset:]):
            return name
    return None


def is_mpeg_ts(payload: bytes) -> bool:
    """Returns whether a payload is one or more whole transport stream packets."""
    return len(payload) % _TS_PACKET_SIZE == 0 and set(payload[::_TS_PACKET_SIZE]) == {_TS_SYNC_BYTE}


def _transport_in(ip_packet: bytes) -> str | None:
    if len(ip_packet) < _MIN_IP_PACKET_SIZE:
        return None
    protocol, header_size = udp.protocol_and_header_size(ip_packet)
    body = ip_packet[header_size:]
    if protocol == udp.PROTOCOL:
        if udp.has_more_fragments(ip_packet):
            return FRAGMENTS
        udp_length = int.from_bytes(body[4:6])
        if is_mpeg_ts(body[udp.HEADER_SIZE : udp_length]):
            return MPEG_TS
    if protocol == _TCP_PROTOCOL and _is_rtsp_over_tcp(body):
        return "RTSP over TCP"
    return None


def _is_rtsp_over_tcp(segment: bytes) -> bool:
    """Returns whether a TCP segment opens with an interleaved RTP packet, or asks for such packets."""
    if len(segment) <= _TCP_HEADER_SIZE:
        return False
    data_offset = 4 * (segment[12] >> 4)
    data = segment[data_offset:]
    is_interleaved_rtp = (
        len(data) > _INTERLEAVED_HEADER_SIZE + rtp.HEADER_SIZE
        and data.startswith(b"$")
        and data[_INTERLEAVED_HEADER_SIZE] >> 6 == rtp.VERSION
    )
    return is_interleaved_rtp or b"RTP/AVP/TCP" in data
