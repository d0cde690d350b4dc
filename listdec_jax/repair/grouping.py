"""From packets in order to pictures, and from a picture's packets to its units."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from listdec_jax.bitstream.codecs import Codec
from listdec_jax.link import payloads
from listdec_jax.link.rtp import CLOCK, distance
from listdec_jax.repair.runs import Slot

_MAX_PICTURE_PACKETS = 1 << 15


class Packets(NamedTuple):
    slots: list[Slot]
    maybe_unfinished: bool  # packets are missing after it, or nothing follows


def by_picture(slots: Iterable[Slot], codec: Codec) -> Iterator[Packets]:
    """A picture ends where a slice has been seen and the time changes or the next picture's units begin."""
    picture: list[Slot] = []
    has_slice, time = False, None
    for slot in _mended(_without_padding(slots), codec):
        # A picture whose first fragment or only header was lost has no slice to show, but has its time.
        over = has_slice or (
            bool(picture)
            and slot.packet.timestamp != picture[-1].packet.timestamp
            and not _only_prefixes(picture[-1], codec)
        )
        if (over and _opens_picture(slot, picture[-1], time, codec)) or len(picture) == _MAX_PICTURE_PACKETS:
            yield Packets(picture, slot.after_gap and not (picture[-1].trusted and picture[-1].packet.marker))
            picture, has_slice, time = [], False, None
        picture.append(slot)
        time = slot.packet.timestamp if slot.trusted else time
        has_slice |= any(map(codec.is_slice, payloads.unit_starts(slot.packet.payload, codec)))
    if picture:
        yield Packets(picture, not picture[-1].packet.marker)


def by_unit(slots: list[Slot], codec: Codec) -> list[list[Slot]]:
    """The fragments of one unit together; every other packet alone."""
    groups: list[list[Slot]] = []
    for slot in slots:
        if (
            groups
            and _continues(slot, codec)
            and not payloads.ends_unit(groups[-1][-1].packet.payload, codec)
        ):
            groups[-1].append(slot)
        else:
            groups.append([slot])
    return groups


def is_whole(group: list[Slot], codec: Codec) -> bool:
    unbroken = not any(slot.after_gap for slot in group[1:])
    return (
        unbroken and not _continues(group[0], codec) and payloads.ends_unit(group[-1].packet.payload, codec)
    )


def _opens_picture(slot: Slot, previous: Slot, time: int | None, codec: Codec) -> bool:
    """`time` is the picture's so far, if a trusted header gave it."""
    starts = payloads.unit_starts(slot.packet.payload, codec)
    opens, known = (
        any(map(codec.opens_picture, starts[:1])),
        previous.packet.timestamp if time is None else time,
    )
    new_time = slot.packet.timestamp != known
    if slot.trusted:
        return (
            opens or slot.restarts or (new_time and (slot.after_gap or (bool(starts) and time is not None)))
        )
    if not slot.after_gap and not starts:
        return False
    # A header that may be wrong must give two signs.
    like_a_step = (slot.packet.timestamp ^ known).bit_count() > 1 and abs(
        distance(slot.packet.timestamp, known, 32)
    ) < CLOCK
    return (
        opens + new_time + like_a_step + slot.after_gap + (previous.trusted and previous.packet.marker) >= 2
    )


def _without_padding(slots: Iterable[Slot]) -> Iterator[Slot]:
    after_gap = restarts = False
    for slot in slots:
        after_gap, restarts = after_gap or slot.after_gap, restarts or slot.restarts
        if slot.packet.payload:
            slot.after_gap, slot.restarts, after_gap, restarts = after_gap, restarts, False, False
            yield slot
        elif not slot.trusted:
            slot.report.outcome = "dropped"


def _mended(slots: Iterable[Slot], codec: Codec) -> Iterator[Slot]:
    """Takes a doubtful packet's fragment header from its neighbours, so that it cannot cut their unit."""
    before, held = None, None
    for slot in slots:
        if held:
            _mend(held, before, slot, codec)
            yield (before := held)
        held = None if slot.trusted else slot
        if slot.trusted:
            yield (before := slot)
    if held:
        _mend(held, before, None, codec)
        yield held


def _mend(slot: Slot, before: Slot | None, after: Slot | None, codec: Codec) -> None:
    payload, size = slot.packet.payload, codec.header_size + 1
    previous = before.packet.payload if before and not slot.after_gap else None
    following = after.packet.payload if after and after.trusted and not after.after_gap else None
    inside = previous is not None and not payloads.ends_unit(previous, codec)
    goes_on = following is not None and after is not None and _continues(after, codec)
    if model := (following if goes_on else previous if inside and before and before.trusted else None):
        first = (
            not inside
            if previous is not None
            else bool(payloads.unit_starts(model[: size - 1] + payload[size - 1 :], codec))
        )
        last = (
            not goes_on
            if following is not None
            else payloads.ends_unit(model[: size - 1] + payload[size - 1 :], codec)
        )
        slot.packet = slot.packet._replace(
            payload=payloads.fragment_header(model, codec, first, last) + payload[size:]
        )


def _continues(slot: Slot, codec: Codec) -> bool:
    return payloads.is_fragment(slot.packet.payload, codec) and not payloads.unit_starts(
        slot.packet.payload, codec
    )


def _only_prefixes(slot: Slot, codec: Codec) -> bool:
    units = payloads.unit_starts(slot.packet.payload, codec)
    return bool(units) and all(codec.nal_type(unit) in codec.prefixes for unit in units)
