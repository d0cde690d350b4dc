"""The rules that the RFCs and the codecs' standards set for an RTP payload, and which of them one breaks.

A broken rule may be damage, or a habit of the sender. So each rule has a name, under which the receiver notes
what a sender's clean packets break, and tells the user.
"""

import re

from listdec_jax.bitstream.annexb import START_CODE
from listdec_jax.bitstream.codecs import H264, HEVC, Codec
from listdec_jax.link import payloads

_LONE_FRAGMENT = "fragments with both the start and the end bit"
_START_CODES = "start codes inside payloads"
_NO_EMULATION_PREVENTION = "missing emulation prevention"
_PADDED_AGGREGATE = "zeros after an aggregation packet's last unit"
_WRONG_SIZES = "aggregation packets whose sizes do not add up"
_SHORT_HEADER = "NAL units shorter than their header"
_FORBIDDEN_BIT = "a set forbidden_zero_bit"
_NO_TEMPORAL_ID = "a nuh_temporal_id_plus1 of 0"
# Breaking these leaves no doubt about the codec. Random bytes mostly break the others.
_HARMLESS = {_LONE_FRAGMENT, _START_CODES, _NO_EMULATION_PREVENTION, _PADDED_AGGREGATE}

# The codecs' own NAL unit types. Dolby Vision uses 62 and 63, which HEVC leaves unspecified.
_NAL_TYPES = {HEVC: {*range(48), 62, 63}, H264: set(range(1, 24))}
_FORBIDDEN_ZERO_BIT = 0x80  # in a NAL unit header's first byte
_TEMPORAL_ID_PLUS1 = 0x07  # in the second byte of HEVC's

# What emulation prevention keeps out of a NAL unit (H.265, 7.4.2; H.264, 7.4.1). Zeros may pad the end.
_FORBIDDEN_BYTES = re.compile(b"\0\0\2|\0\0\0[^\0]")


def broken_rules(payload: bytes, codec: Codec) -> set[str]:
    """Returns the names of the rules that a payload breaks. An empty payload is padding, and breaks none."""
    if not payload:
        return set()
    broken = _broken_by_packing(payload, codec)
    for content in payloads.contents(payload, codec):
        if START_CODE in content:
            broken.add(_START_CODES)
        for unit in payloads.split_at_start_codes(content):
            broken |= _broken_by_header(unit, codec)
            if codec.nal_type(unit) not in _NAL_TYPES[codec]:
                broken.add(f"NAL unit type {codec.nal_type(unit)}")
            if _FORBIDDEN_BYTES.search(unit):
                broken.add(_NO_EMULATION_PREVENTION)
    return broken


def is_readable(payload: bytes, codec: Codec) -> bool:
    """Returns whether a payload reads as this codec, if perhaps from a careless sender."""
    return bool(payload) and broken_rules(payload, codec) <= _HARMLESS


def _broken_by_packing(payload: bytes, codec: Codec) -> set[str]:
    """Checks what a fragmentation unit or an aggregation packet adds to its NAL units."""
    if payloads.is_fragment(payload, codec):
        is_lone = payloads.ends_unit(payload, codec) and not payloads.continues_unit(payload, codec)
        return {_LONE_FRAGMENT} if is_lone else set()
    if not payloads.is_aggregate(payload, codec):
        return set()
    broken = _broken_by_header(payload, codec)
    rest = payloads.aggregate_remainder(payload, codec)
    if rest is None or any(rest):
        broken.add(_WRONG_SIZES)
    elif rest:
        broken.add(_PADDED_AGGREGATE)
    return broken


def _broken_by_header(header: bytes, codec: Codec) -> set[str]:
    """Checks a NAL unit header or payload header, but for its type (H.265, 7.4.2.2; H.264, 7.4.1)."""
    if len(header) < codec.header_size:
        return {_SHORT_HEADER}
    broken = set()
    if header[0] & _FORBIDDEN_ZERO_BIT:
        broken.add(_FORBIDDEN_BIT)
    if codec == HEVC and not header[1] & _TEMPORAL_ID_PLUS1:
        broken.add(_NO_TEMPORAL_ID)
    return broken
