"""From packets in order to pictures, and from a picture's packets to its units.

Taking a doubtful packet's fragment header from its neighbours, so that it cannot cut their unit.

A picture under repair: its packets, the candidates chosen so far, and the units that they make.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from listdec_jax.bitstream.codecs import Codec
from listdec_jax.link import payloads
from listdec_jax.link.rtp import CLOCK, distance
from listdec_jax.repair.candidate_list import Option
from listdec_jax.repair.jitter_buffer import Slot


def mended(slots: Iterable[Slot], codec: Codec) -> Iterator[Slot]:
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
    previous = before.packet.payload if before and not slot.after_gap else b""
    following = after.packet.payload if after and after.trusted and not after.after_gap else b""
    inside, goes_on = not payloads.ends_unit(previous, codec), payloads.continues_unit(following, codec)
    if not (goes_on or (inside and before and before.trusted)):
        return
    size, payload = codec.header_size, slot.packet.payload
    neighbour = following if goes_on else previous
    as_fragment = neighbour[:size] + payload[size:]  # its own flags count where it has no neighbour
    first = not inside if previous else not payloads.continues_unit(as_fragment, codec)
    last = not goes_on if following else payloads.ends_unit(as_fragment, codec)
    header = payloads.fragment_header(neighbour, codec, first, last)
    slot.packet = slot.packet._replace(payload=header + payload[len(header) :])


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


Guess = dict[Slot, Option]


class Picture:
    def __init__(
        self, packets: Packets, codec: Codec, keep_unrepaired: bool, preamble: list[bytes], after_intact: bool
    ) -> None:
        """`preamble` are parameter sets that did not come in packets."""
        self.slots, self.codec, self._keep, self._preamble = packets.slots, codec, keep_unrepaired, preamble
        self.groups = by_unit(self.slots, codec)
        self.chosen: Guess = {slot: slot.options[0] for slot in self.slots if slot.listing and slot.trusted}
        gaps = [slot.after_gap for slot in self.slots]
        broken = any(gaps[1:]) or not all(is_whole(group, codec) for group in self.groups)
        self.maybe_unfinished = broken or packets.maybe_unfinished
        # Whether its references, and all that is settled of it, are known to be the sender's.
        self.intact = not broken and (codec.refreshes(self.units()) or (after_intact and not gaps[0]))

    def up_to(self, last: Slot) -> list[Slot]:
        return self.slots[: self.slots.index(last) + 1]

    def holds_slice(self, group: list[Slot]) -> bool:
        return bool(self._types(group) & self.codec.slices)

    def holds_set(self, group: list[Slot]) -> bool:
        return bool(self._types(group) & self.codec.parameter_sets)

    def units(self, guess: Guess | None = None, slots: list[Slot] | None = None) -> list[bytes]:
        """Of all its slots, or of some. A unit that they leave open is ended there."""
        chosen, stream = self.chosen | (guess or {}), list[bytes | None]()
        for slot in self.slots if slots is None else slots:
            payload = chosen[slot].packet.payload if slot in chosen else slot.packet.payload
            kept = slot in chosen or slot.trusted or self._keep
            stream += [None] * slot.after_gap + [payload if kept else None]
        if slots and (end := stream[-1]) and not payloads.ends_unit(end, self.codec):
            stream.append(payloads.fragment_header(end, self.codec, first=False, last=True) + b"\x80")
        return self._preamble + list(payloads.depacketise(stream, self.codec))

    def _types(self, group: list[Slot]) -> set[int]:
        """Of the units that it may hold."""
        first = group[0]
        packets = [option.packet for option in first.options if not first.trusted] or [first.packet]
        starts = (payloads.unit_starts(packet.payload, self.codec) for packet in packets if packet.payload)
        return {self.codec.nal_type(unit) for units in starts for unit in units}
