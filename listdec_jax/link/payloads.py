"""NAL units in RTP payloads: single, aggregated or fragmented (RFC 7798 for HEVC, RFC 6184 for H.264)."""

import re
from collections.abc import Iterable, Iterator, Sequence

from listdec_jax.bitstream.codecs import H264, HEVC, Codec

_AGGREGATE = {HEVC: 48, H264: 24}
_FRAGMENT = {HEVC: 49, H264: 28}
_FIRST, _LAST = 0x80, 0x40
_START_CODE_LIKE = re.compile(b"\0\0[\1\2]|\0\0\0+[^\0]")


def packetise(picture: Sequence[bytes], codec: Codec, limit: int) -> Iterator[bytes]:
    """Payloads of at most `limit` bytes. A slice is never aggregated, so one error costs one slice."""
    waiting: list[bytes] = []
    for unit in picture:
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
    """None stands for missing packets. A unit that lacks a fragment is left out."""
    size = codec.header_size
    parts: list[bytes] = []
    for payload in payloads:
        if not payload or not is_fragment(payload, codec):
            parts = []
            yield from whole_units(payload, codec) if payload else ()
            continue
        if payload[size] & _FIRST:
            parts = [codec.with_type(payload, payload[size] & codec.type_mask)]
        if parts:
            parts.append(payload[size + 1 :])
            if payload[size] & _LAST:
                yield b"".join(parts)
                parts = []


def is_fragment(payload: bytes, codec: Codec) -> bool:
    return len(payload) > codec.header_size and codec.nal_type(payload) == _FRAGMENT[codec]


def ends_unit(payload: bytes, codec: Codec) -> bool:
    return not is_fragment(payload, codec) or bool(payload[codec.header_size] & _LAST)


def continues_unit(payload: bytes, codec: Codec) -> bool:
    return is_fragment(payload, codec) and not payload[codec.header_size] & _FIRST


def fragment_header(like: bytes, codec: Codec, first: bool, last: bool) -> bytes:
    """Of another fragment of the same unit."""
    flags = _FIRST * first | _LAST * last | like[codec.header_size] & codec.type_mask
    return like[: codec.header_size] + bytes([flags])


def unit_starts(payload: bytes, codec: Codec) -> list[bytes]:
    """The units that begin in this payload, as far as it holds them."""
    if not is_fragment(payload, codec):
        return whole_units(payload, codec)
    flags, rest = payload[codec.header_size], payload[codec.header_size + 1 :]
    return [codec.with_type(payload, flags & codec.type_mask) + rest] if flags & _FIRST else []


def whole_units(payload: bytes, codec: Codec) -> list[bytes]:
    if codec.nal_type(payload) != _AGGREGATE[codec]:
        return [payload]
    units, at = [], codec.header_size
    while at < len(payload):
        end = at + 2 + int.from_bytes(payload[at : at + 2])
        units.append(payload[at + 2 : end])
        at = end
    return [unit for unit in units if unit]


def makes_sense(payload: bytes, codec: Codec) -> bool:
    """Whether a sender that follows the RFC and the codec's standard could have written it."""
    if not payload or not _header_makes_sense(payload, codec, _FRAGMENT[codec]):
        return False
    if is_fragment(payload, codec):
        flags, parts = payload[codec.header_size], [payload[codec.header_size + 1 :]]
        headers = [codec.with_type(payload, flags & codec.type_mask)]
        framed = flags & (_FIRST | _LAST) != _FIRST | _LAST
    else:
        headers = parts = whole_units(payload, codec)
        framed = parts == [payload] or len(payload) == codec.header_size + sum(
            2 + len(unit) for unit in parts
        )
    return (
        framed
        and all(_header_makes_sense(header, codec, _AGGREGATE[codec] - 1) for header in headers)
        and not any(map(_START_CODE_LIKE.search, parts))
    )


def _header_makes_sense(header: bytes, codec: Codec, highest_type: int) -> bool:
    if len(header) < codec.header_size or header[0] & 0x80:
        return False
    # HEVC's temporal id counts from 1; H.264 leaves type 0 unspecified. Types 62 and 63 carry Dolby Vision.
    nonzero = header[1] & 7 if codec == HEVC else codec.nal_type(header)
    return bool(nonzero) and (codec.nal_type(header) <= highest_type or codec.nal_type(header) >= 62)


def _aggregate(units: list[bytes], codec: Codec) -> bytes:
    if len(units) == 1:
        return units[0]
    # The header takes the lowest layer and temporal id (HEVC), or the highest importance (H.264).
    leader = (
        min(units, key=lambda unit: unit[1:2]) if codec == HEVC else max(units, key=lambda unit: unit[0] >> 5)
    )
    return codec.with_type(leader, _AGGREGATE[codec]) + b"".join(
        len(unit).to_bytes(2) + unit for unit in units
    )


def _fragment(unit: bytes, codec: Codec, limit: int) -> Iterator[bytes]:
    header, body, room = (
        codec.with_type(unit, _FRAGMENT[codec]),
        unit[codec.header_size :],
        limit - codec.header_size - 1,
    )
    for at in range(0, len(body), room):
        flags = _FIRST * (at == 0) | _LAST * (at + room >= len(body))
        yield header + bytes([flags | codec.nal_type(unit)]) + body[at : at + room]
