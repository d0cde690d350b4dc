"""802.11 data frames and radiotap.

Only offsets are read, and from damaged frames too, which the packet libraries refuse to dissect.
"""

import struct

_SNAP = bytes.fromhex("aaaa03000000")
_ADDRESSES = bytes.fromhex("020000000002 020000000003 020000000001")
_HAS_FCS, _PADDED, _BAD_FCS = 0x10, 0x20, 0x40  # radiotap's flags
_SUBFRAME_HEADER = 14


def data_header(ip_packet: bytes) -> bytes:
    """From an access point, numbered as the IP packet is."""
    number = int.from_bytes(ip_packet[4:6]) % 4096
    return b"\x08\x02\0\0" + _ADDRESSES + struct.pack("<H", number << 4) + _SNAP + b"\x08\x00"


def radiotap(bad_fcs: bool) -> bytes:
    return struct.pack("<2xHIB", 9, 0b10, _HAS_FCS | _BAD_FCS * bad_fcs)


def without_radiotap(data: bytes) -> tuple[bytes, bool | None, bool]:
    """The frame; whether it ends in its FCS, if that is told; whether the radio found the FCS wrong."""
    header, frame = data[: int.from_bytes(data[2:4], "little")], data[int.from_bytes(data[2:4], "little") :]
    if len(header) < 9 or not header[4] & 0b10:
        return frame, None, False
    at = 8
    while at < len(header) and header[at - 1] & 0x80:  # further words that say which fields are present
        at += 4
    at += (-at % 8 + 8) * (header[4] & 1)  # an aligned timer comes before the flags
    flags = int.from_bytes(header[at : at + 1])
    if flags & _PADDED and _is_data(frame):
        size = _header_size(frame)
        frame = frame[:size] + frame[size + -size % 4 :]
    # Some drivers keep the FCS without saying so.
    return frame, True if flags & _HAS_FCS else None, bool(flags & _BAD_FCS)


def is_encrypted(frame: bytes) -> bool:
    return _is_data(frame) and bool(frame[1] & 0x40)


def ip_offsets(frame: bytes) -> list[int]:
    """Several in an aggregate (A-MSDU)."""
    if not _is_data(frame):
        return []
    starts = [at := _header_size(frame)]
    if frame[0] & 0x80 and frame[30 if frame[1] & 3 == 3 else 24] & 0x80:
        starts = []
        while at + _SUBFRAME_HEADER < len(frame):
            starts.append(at + _SUBFRAME_HEADER)
            size = _SUBFRAME_HEADER + int.from_bytes(frame[at + 12 : at + 14])
            at += size + -size % 4
    return [start + len(_SNAP) + 2 for start in starts if frame.startswith(_SNAP, start)]


def _is_data(frame: bytes) -> bool:
    return len(frame) > 36 and frame[0] & 0x0F == 0x08


def _header_size(frame: bytes) -> int:
    four_addresses, with_qos = frame[1] & 3 == 3, frame[0] >> 7
    return 24 + 6 * four_addresses + with_qos * (2 + 4 * (frame[1] >> 7))
