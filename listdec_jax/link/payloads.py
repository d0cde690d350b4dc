"""NAL units in RTP payloads: RFC 7798 for HEVC, and RFC 6184 for H.264.

A payload opens with a header in the form of a NAL unit header, whose type says which of three it is:

                                                                      RFC 7798   RFC 6184
    single NAL unit packet   the NAL unit itself                      4.4.1      5.6
    aggregation packet       header, then (size, NAL unit) for each   4.4.2      5.7.1 (STAP-A)
    fragmentation unit (FU)  header, FU header, part of a NAL unit    4.4.3      5.8 (FU-A)

Some senders glue NAL units together with start codes, and send them as one. Unpacking splits them again.
"""

from collections.abc import Iterable, Iterator, Sequence

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264, HEVC, Codec

_AGGREGATION_TYPE = {HEVC: 48, H264: 24}  # the types below these are the codec's own
_FRAGMENT_TYPE = {HEVC: 49, H264: 28}

_SIZE_FIELD = 2  # bytes before each NAL unit of an aggregation packet
# The FU header is one byte: these two flags, and the type of the fragmented NAL unit.
_START_BIT = 0x80
_END_BIT = 0x40

_NRI_SHIFT = 5  # nal_ref_idc, in H.264's NAL unit header


def packetise(access_unit: Sequence[bytes], codec: Codec, limit: int) -> Iterator[bytes]:
    """Packs an access unit into payloads of at most `limit` bytes.

    A slice is never aggregated, so that one error costs one slice.
    """
    waiting: list[bytes] = []
    for unit in access_unit:
        if waiting and (codec.is_slice(unit) or len(_aggregate([*waiting, unit], codec)) > limit):
            yield _aggregate(waiting, codec)
            waiting = []
        if len(unit) > limit:
            yield from _fragment(unit, codec, limit)
        elif codec.is_slice(unit):
            yield unit
        else:
            waiting.append(unit)
    if waiting:
        yield _aggregate(waiting, codec)


def depacketise(payloads: Iterable[bytes | None], codec: Codec) -> Iterator[bytes]:
    """Unpacks the NAL units of consecutive payloads, among which None stands for missing packets.

    A NAL unit that lacks a fragment is left out.
    """
    parts: list[bytes] = []
    for payload in payloads:
        if not payload:
            parts = []
        elif not is_fragment(payload, codec):
            parts = []
            yield from whole_units(payload, codec)
        else:
            fu_header = payload[codec.header_size]
            if fu_header & _START_BIT:
                parts = [_original_header(payload, codec)]
            if not parts:
                continue
            parts.append(_fu_payload(payload, codec))
            if fu_header & _END_BIT:
                yield from split_at_start_codes(b"".join(parts))
                parts = []


def is_fragment(payload: bytes, codec: Codec) -> bool:
    return len(payload) > codec.header_size and codec.nal_type(payload) == _FRAGMENT_TYPE[codec]


def is_aggregate(payload: bytes, codec: Codec) -> bool:
    return codec.nal_type(payload) == _AGGREGATION_TYPE[codec]


def ends_unit(payload: bytes, codec: Codec) -> bool:
    """Returns whether the payload's last byte is the last of a NAL unit."""
    return not is_fragment(payload, codec) or bool(payload[codec.header_size] & _END_BIT)


def continues_unit(payload: bytes, codec: Codec) -> bool:
    """Returns whether the payload goes on with a NAL unit that an earlier packet began."""
    return is_fragment(payload, codec) and not payload[codec.header_size] & _START_BIT


def fragment_header(like: bytes, codec: Codec, first: bool, last: bool) -> bytes:
    """Returns the payload header and FU header for another fragment of the same NAL unit as `like`."""
    nal_type = like[codec.header_size] & codec.type_mask
    return like[: codec.header_size] + _fu_header(nal_type, first, last)


def unit_starts(payload: bytes, codec: Codec) -> list[bytes]:
    """Returns the NAL units that begin in this payload, as far as it holds them."""
    if continues_unit(payload, codec):
        return annexb.split(_fu_payload(payload, codec))  # none, unless the sender glues units together
    return [unit for content in contents(payload, codec) for unit in split_at_start_codes(content)]


def whole_units(payload: bytes, codec: Codec) -> list[bytes]:
    """Returns the NAL units that both begin and end in this payload."""
    units = unit_starts(payload, codec)
    return units if ends_unit(payload, codec) else units[:-1]


def contents(payload: bytes, codec: Codec) -> list[bytes]:
    """Returns what the sender packed as NAL units. A fragment's part comes behind its unit's header."""
    if is_fragment(payload, codec):
        return [_original_header(payload, codec) + _fu_payload(payload, codec)]
    if not is_aggregate(payload, codec):
        return [payload]
    return [payload[span] for span in _aggregated_spans(payload, codec) if payload[span]]


def aggregate_remainder(payload: bytes, codec: Codec) -> bytes | None:
    """Returns what follows the last unit of an aggregation packet, or None if a size is too large."""
    ends = (span.stop for span in _aggregated_spans(payload, codec) if span.stop > span.start)
    end = max(ends, default=codec.header_size)
    return payload[end:] if end <= len(payload) else None


def split_at_start_codes(content: bytes) -> list[bytes]:
    """Returns the NAL units in what was sent as one. A start code may also come first."""
    return annexb.split(annexb.START_CODE + content) if annexb.START_CODE in content else [content]


def _aggregated_spans(payload: bytes, codec: Codec) -> Iterator[slice]:
    """Yields where the size fields of an aggregation packet say that its NAL units lie."""
    offset = codec.header_size
    while offset < len(payload):
        start = offset + _SIZE_FIELD
        offset = start + int.from_bytes(payload[offset:start])
        yield slice(start, offset)


def _aggregate(units: list[bytes], codec: Codec) -> bytes:
    """Builds an aggregation packet, or a single NAL unit packet if there is only one."""
    if len(units) == 1:
        return units[0]
    # The payload header takes the lowest layer and temporal id (HEVC), or the highest nal_ref_idc (H.264).
    if codec == HEVC:
        most_important = min(units, key=lambda unit: unit[1:2])
    else:
        most_important = max(units, key=lambda unit: unit[0] >> _NRI_SHIFT)
    header = codec.with_type(most_important, _AGGREGATION_TYPE[codec])
    return header + b"".join(len(unit).to_bytes(_SIZE_FIELD) + unit for unit in units)


def _fragment(unit: bytes, codec: Codec, limit: int) -> Iterator[bytes]:
    """Cuts a NAL unit into fragmentation units of at most `limit` bytes."""
    header = codec.with_type(unit, _FRAGMENT_TYPE[codec])
    body = unit[codec.header_size :]
    room = limit - codec.header_size - 1
    for start in range(0, len(body), room):
        end = start + room
        fu_header = _fu_header(codec.nal_type(unit), first=start == 0, last=end >= len(body))
        yield header + fu_header + body[start:end]


def _fu_header(nal_type: int, first: bool, last: bool) -> bytes:
    return bytes([(_START_BIT if first else 0) | (_END_BIT if last else 0) | nal_type])


def _fu_payload(fragment: bytes, codec: Codec) -> bytes:
    return fragment[codec.header_size + 1 :]


def _original_header(fragment: bytes, codec: Codec) -> bytes:
    """Rebuilds the header of the NAL unit that a fragment was cut from."""
    return codec.with_type(fragment, fragment[codec.header_size] & codec.type_mask)
