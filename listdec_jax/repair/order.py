"""Putting packets back in order, and into pictures."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from listdec_jax.bitstream.codecs import Codec
from listdec_jax.link import payloads
from listdec_jax.link.rtp import RtpPacket, distance
from listdec_jax.repair.listing import Option, PacketReport

WINDOW = 2048  # how many packets one may be late by
_PLAUSIBLE_JUMP = 16
_MAX_PICTURE_PACKETS = 1 << 15


@dataclass
class Slot:
    """One place in the RTP sequence."""

    packet: RtpPacket  # clean, or the best guess so far
    report: PacketReport | None = None  # for a damaged frame
    options: list[Option] = field(default_factory=list)
    more_tiers: Iterator[list[Option]] = field(default_factory=lambda: iter(()))
    after_gap: bool = False

    @property
    def unrepaired(self) -> bool:
        return self.report is not None and not self.options

    @property
    def doubt(self) -> tuple[bool, int]:
        return self.unrepaired, len(self.options)


def in_sequence(slots: Iterable[Slot], counts: Counter) -> Iterator[Slot]:
    """Each sequence number once and in order; of two copies, the one less in doubt."""
    waiting: dict[int, Slot] = {}
    numbers: list[int] = []
    released = None

    def release() -> Slot:
        nonlocal released
        number = heapq.heappop(numbers)
        missing = 0 if released is None else number - released - 1
        counts["lost"] += missing
        released, waiting[number].after_gap = number, missing > 0
        return waiting.pop(number)

    for number, slot in _numbered(slots):
        if released is not None and number <= released:
            _discard(slot, "late", counts)
        elif number in waiting:
            waiting[number], spare = sorted((waiting[number], slot), key=lambda copy: copy.doubt)
            _discard(spare, "duplicate", counts)
        else:
            waiting[number] = slot
            heapq.heappush(numbers, number)
            if len(numbers) > WINDOW:
                yield release()
    while numbers:
        yield release()


def by_picture(slots: Iterable[Slot], codec: Codec) -> Iterator[list[Slot]]:
    """A picture ends where a slice has been seen and the time changes or the next picture's units begin."""
    picture: list[Slot] = []
    has_slice = False
    for slot in slots:
        starts = payloads.unit_starts(slot.packet.payload, codec)
        new_time = bool(picture) and slot.packet.timestamp != timestamp_of(picture)
        opens = any(map(codec.opens_picture, starts[:1]))
        # One sign is enough from a header that can be trusted; an unrepaired one must give both.
        ended = (
            (opens and new_time)
            if slot.unrepaired
            else opens or (new_time and (bool(starts) or slot.after_gap))
        )
        if (has_slice and ended) or len(picture) == _MAX_PICTURE_PACKETS:
            yield picture
            picture, has_slice = [], False
        picture.append(slot)
        has_slice = has_slice or any(map(codec.is_slice, starts))
    if picture:
        yield picture


def timestamp_of(picture: list[Slot]) -> int:
    return next((slot for slot in reversed(picture) if not slot.report), picture[-1]).packet.timestamp


def _numbered(slots: Iterable[Slot]) -> Iterator[tuple[int, Slot]]:
    """Sequence numbers without their wrap. A damaged frame's own number counts only if it is plausible."""
    last = None
    for slot in slots:
        expected = slot.packet.sequence if last is None else last + 1

        def jump(packet: RtpPacket, expected: int = expected) -> int:
            return distance(packet.sequence, expected, 16)

        if slot.options:
            if all(option.packet[:2] != slot.packet[:2] for option in slot.options):
                slot.packet = min((option.packet for option in slot.options), key=lambda p: abs(jump(p)))
            slot.options = [
                option for option in slot.options if option.packet.sequence == slot.packet.sequence
            ]
            slot.packet = min(
                (option.packet for option in slot.options), key=lambda p: p[:2] != slot.packet[:2]
            )
        number = expected + jump(slot.packet)
        if slot.unrepaired and abs(number - expected) > _PLAUSIBLE_JUMP:
            number = expected
        if slot.report:
            slot.report.sequence = number % 65536
        last = expected if slot.unrepaired and last is not None else number
        yield number, slot


def _discard(slot: Slot, reason: str, counts: Counter) -> None:
    counts[reason] += 1
    if slot.report:
        slot.report.outcome = reason
