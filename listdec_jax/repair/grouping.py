"""From packets in order to pictures, and from a picture's packets to its units."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from listdec_jax.bitstream.codecs import Codec
from listdec_jax.link import payloads
from listdec_jax.link.rtp import CLOCK, distance
from listdec_jax.repair.fragments import mended
from listdec_jax.repair.runs import Slot

_MAX_PICTURE_PACKETS = 1 << 15


class Packets(NamedTuple):
    slots: list[Slot]
    maybe_unfinished: bool  # packets are missing after it, or nothing follows


def by_picture(slots: Iterable[Slot], codec: Codec) -> Iterator[Packets]:
    """A picture ends where a slice has been seen and the time changes or the next picture's units begin."""
    picture: list[Slot] = []
    has_slice, time = False, None
    for slot in mended(_without_padding(slots), codec):
        full = len(picture) == _MAX_PICTURE_PACKETS
        if full or (picture and _opens_picture(slot, picture[-1], has_slice, time, codec)):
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
        unit_is_open = groups and not payloads.ends_unit(groups[-1][-1].packet.payload, codec)
        if unit_is_open and payloads.continues_unit(slot.packet.payload, codec):
            groups[-1].append(slot)
        else:
            groups.append([slot])
    return groups


def is_whole(group: list[Slot], codec: Codec) -> bool:
    first, last = group[0].packet.payload, group[-1].packet.payload
    unbroken = not any(slot.after_gap for slot in group[1:])
    return unbroken and not payloads.continues_unit(first, codec) and payloads.ends_unit(last, codec)


def _opens_picture(slot: Slot, previous: Slot, has_slice: bool, time: int | None, codec: Codec) -> bool:
    """`time` is the picture's so far, if a trusted header gave it."""
    stamp, known = slot.packet.timestamp, previous.packet.timestamp if time is None else time
    starts = payloads.unit_starts(slot.packet.payload, codec)
    opens, new_time = any(map(codec.opens_picture, starts[:1])), stamp != known
    # A picture whose first fragment or only header was lost has no slice to show, but has its time.
    if not has_slice and (not new_time or _only_prefixes(previous, codec)):
        return False
    if slot.trusted:
        time_tells = slot.after_gap or (bool(starts) and time is not None)
        return opens or slot.restarts or (new_time and time_tells)
    # A header that may be wrong must give two signs.
    like_a_step = (stamp ^ known).bit_count() > 1 and abs(distance(stamp, known, 32)) < CLOCK
    signs = opens, new_time, like_a_step, slot.after_gap, previous.trusted and previous.packet.marker
    return (slot.after_gap or bool(starts)) and sum(signs) >= 2


def _without_padding(slots: Iterable[Slot]) -> Iterator[Slot]:
    after_gap = restarts = False
    for slot in slots:
        after_gap, restarts = after_gap or slot.after_gap, restarts or slot.restarts
        if slot.packet.payload:
            slot.after_gap, slot.restarts, after_gap, restarts = after_gap, restarts, False, False
            yield slot
        elif not slot.trusted:
            slot.report.outcome = "dropped"


def _only_prefixes(slot: Slot, codec: Codec) -> bool:
    units = payloads.unit_starts(slot.packet.payload, codec)
    return bool(units) and all(codec.nal_type(unit) in codec.prefixes for unit in units)
