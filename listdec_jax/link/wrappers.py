"""RTP payloads that wrap another payload: retransmissions (RTX, RFC 4588) and redundancy (RED, RFC 2198)."""

from listdec_jax.link.rtp import RtpPacket

RTX = "RTX"
RED = "RED"

_RTX_HEADER_SIZE = 2  # the original sequence number
# RED has a header for each block. The last block is the primary one, and its header is one byte.
_ANOTHER_BLOCK = 0x80  # in a header's first byte
_RED_HEADER_SIZE = 4
_RED_LENGTH_MASK = 0x3FF  # of the block, in the last bits of its header


def retransmitted(packet: RtpPacket) -> RtpPacket:
    """Returns the packet that an RTX packet sends again, though with RTX's own SSRC and payload type."""
    sequence = int.from_bytes(packet.payload[:_RTX_HEADER_SIZE])
    return packet._replace(sequence=sequence, payload=packet.payload[_RTX_HEADER_SIZE:])


def primary_block(payload: bytes) -> bytes:
    """Returns the primary block of a RED payload, which is empty if the headers leave no room for one."""
    offset = 0
    redundant_size = 0
    while offset < len(payload) and payload[offset] & _ANOTHER_BLOCK:
        redundant_size += int.from_bytes(payload[offset : offset + _RED_HEADER_SIZE]) & _RED_LENGTH_MASK
        offset += _RED_HEADER_SIZE
    return payload[offset + 1 + redundant_size :]
