"""The headers of Wi-Fi link frames: IEEE 802.11's data header (9.3.2), and radiotap, which captures add.

Only offsets are read, and from damaged link frames too, which the packet libraries refuse to dissect.
"""

import struct

# The first byte of Frame Control (9.2.4.1).
_VERSION_AND_TYPE = 0x0F
_DATA = 0x08
_QOS_SUBTYPE = 0x80
# Its second byte.
_TO_DS = 0x01
_FROM_DS = 0x02
_PROTECTED = 0x40
_HAS_HT_CONTROL = 0x80

_BASE_HEADER_SIZE = 24  # up to Sequence Control; the next three fields are optional
_FOURTH_ADDRESS_SIZE = 6
_QOS_CONTROL_SIZE = 2
_HT_CONTROL_SIZE = 4
_MAX_HEADER_SIZE = _BASE_HEADER_SIZE + _FOURTH_ADDRESS_SIZE + _QOS_CONTROL_SIZE + _HT_CONTROL_SIZE
_A_MSDU_PRESENT = 0x80  # in the first byte of QoS Control (9.2.4.5)
_SUBFRAME_HEADER_SIZE = 14  # in an A-MSDU: two addresses, then a 16-bit length (9.3.2.2)

_SNAP = bytes.fromhex("aaaa03000000")  # the LLC/SNAP header, up to its EtherType (RFC 1042)
_IPV4_ETHERTYPE = b"\x08\x00"
_ADDRESSES = bytes.fromhex("020000000002 020000000003 020000000001")  # receiver, access point, source

# A radiotap header has a version, its length, 32-bit words that say which fields are present, and those.
_RADIOTAP_FIXED_SIZE = 8  # up to the end of the first such word
_TSFT_PRESENT = 0x01  # in that word's first byte
_FLAGS_PRESENT = 0x02
_ANOTHER_WORD = 0x80  # in each word's last byte
_TSFT_SIZE = 8  # a timer, aligned to its size; the only field before the flags
# The flags field.
_HAS_FCS = 0x10
_PADDED = 0x20  # the driver has padded the 802.11 header to a multiple of four bytes
_BAD_FCS = 0x40


def data_header(ip_packet: bytes) -> bytes:
    """Returns the headers under which an access point sends an IPv4 packet, numbered as that packet is."""
    identification = int.from_bytes(ip_packet[4:6])
    sequence_control = (identification % 2**12) << 4  # the four lowest bits would number fragments
    control_and_duration = bytes([_DATA, _FROM_DS, 0, 0])
    return control_and_duration + _ADDRESSES + struct.pack("<H", sequence_control) + _SNAP + _IPV4_ETHERTYPE


def ip_offsets(link_frame: bytes) -> list[int]:
    """Returns where IP packets may start in a link frame. An aggregate (A-MSDU) holds several."""
    if not _is_data(link_frame):
        return []
    body = _header_size(link_frame)
    starts = _subframe_bodies(link_frame, body) if _is_aggregate(link_frame) else [body]
    snap_size = len(_SNAP) + len(_IPV4_ETHERTYPE)
    return [start + snap_size for start in starts if link_frame.startswith(_SNAP, start)]


def is_encrypted(link_frame: bytes) -> bool:
    return _is_data(link_frame) and bool(link_frame[1] & _PROTECTED)


def radiotap(bad_fcs: bool) -> bytes:
    """Returns a radiotap header which says that the link frame ends in its FCS, and whether that is wrong."""
    flags = _HAS_FCS | (_BAD_FCS if bad_fcs else 0)
    return struct.pack("<2xHIB", _RADIOTAP_FIXED_SIZE + 1, _FLAGS_PRESENT, flags)


def without_radiotap(captured: bytes) -> tuple[bytes, bool | None, bool]:
    """Takes off what the capturing driver added to a link frame.

    Returns:
      The link frame; True if it ends in its FCS, or None if that is unknown; and whether the radio found
      the FCS wrong.
    """
    radiotap_size = int.from_bytes(captured[2:4], "little")
    flags = _radiotap_flags(captured[:radiotap_size])
    link_frame = captured[radiotap_size:]
    if flags & _PADDED and _is_data(link_frame):
        header_size = _header_size(link_frame)
        link_frame = link_frame[:header_size] + link_frame[_round_up(header_size, 4) :]
    has_fcs = True if flags & _HAS_FCS else None  # never False: some drivers keep the FCS without saying so
    return link_frame, has_fcs, bool(flags & _BAD_FCS)


def _radiotap_flags(header: bytes) -> int:
    """Returns the flags field of a radiotap header, or 0 if it has none."""
    if len(header) <= _RADIOTAP_FIXED_SIZE:
        return 0
    present = header[4]
    if not present & _FLAGS_PRESENT:
        return 0
    offset = _RADIOTAP_FIXED_SIZE
    while offset < len(header) and header[offset - 1] & _ANOTHER_WORD:
        offset += 4
    if present & _TSFT_PRESENT:
        offset = _round_up(offset, _TSFT_SIZE) + _TSFT_SIZE
    return header[offset] if offset < len(header) else 0


def _is_data(link_frame: bytes) -> bool:
    return len(link_frame) > _MAX_HEADER_SIZE and link_frame[0] & _VERSION_AND_TYPE == _DATA


def _is_aggregate(link_frame: bytes) -> bool:
    return bool(link_frame[0] & _QOS_SUBTYPE and link_frame[_end_of_addresses(link_frame)] & _A_MSDU_PRESENT)


def _end_of_addresses(link_frame: bytes) -> int:
    """Returns the offset after the last address, which is where any QoS Control field lies."""
    has_four_addresses = link_frame[1] & _TO_DS and link_frame[1] & _FROM_DS
    return _BASE_HEADER_SIZE + (_FOURTH_ADDRESS_SIZE if has_four_addresses else 0)


def _header_size(link_frame: bytes) -> int:
    size = _end_of_addresses(link_frame)
    if link_frame[0] & _QOS_SUBTYPE:
        size += _QOS_CONTROL_SIZE
        if link_frame[1] & _HAS_HT_CONTROL:
            size += _HT_CONTROL_SIZE
    return size


def _subframe_bodies(link_frame: bytes, offset: int) -> list[int]:
    """Returns where each subframe's body starts, in an A-MSDU that begins at `offset`."""
    bodies = []
    while offset + _SUBFRAME_HEADER_SIZE < len(link_frame):
        body = offset + _SUBFRAME_HEADER_SIZE
        bodies.append(body)
        length = int.from_bytes(link_frame[body - 2 : body])
        offset += _round_up(_SUBFRAME_HEADER_SIZE + length, 4)
    return bodies


def _round_up(size: int, multiple: int) -> int:
    return size + -size % multiple
