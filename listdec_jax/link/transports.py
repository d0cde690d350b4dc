"""Recognising the ways of carrying video that we cannot repair, so that they are refused by name."""

from listdec_jax.link import wifi
from listdec_jax.link.links import LinkFrame

MPEG_TS, FRAGMENTS = "MPEG-TS", "UDP in IP fragments"
_TCP, _UDP = 6, 17


def is_mpeg_ts(payload: bytes) -> bool:
    return len(payload) >= 188 and not len(payload) % 188 and set(payload[::188]) == {0x47}


def other_transport(frame: LinkFrame) -> str | None:
    """For a frame that holds no RTP over UDP."""
    if frame.link.name == "wifi" and wifi.is_encrypted(frame.data):
        return "encrypted Wi-Fi"
    for offset in frame.link.ip_offsets(frame.data):
        if len(ip := frame.data[offset:]) < 60:
            continue
        protocol, body = (ip[6], ip[40:]) if ip[0] >> 4 == 6 else (ip[9], ip[4 * (ip[0] & 15) :])
        if protocol == _UDP and ip[0] >> 4 == 4 and ip[6] & 0x20:
            return FRAGMENTS
        if protocol == _UDP and is_mpeg_ts(body[8 : int.from_bytes(body[4:6])]):
            return MPEG_TS
        segment = body[4 * (body[12] >> 4) :] if protocol == _TCP and len(body) > 20 else b""
        interleaved_rtp = len(segment) > 16 and segment[0] == ord("$") and segment[4] >> 6 == 2
        if interleaved_rtp or b"RTP/AVP/TCP" in segment:
            return "RTSP over TCP"
    return None
