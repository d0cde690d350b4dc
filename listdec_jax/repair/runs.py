"""A run: the packets of one start of the sender."""

import math
from dataclasses import dataclass

from listdec_jax.link.rtp import CLOCK, RtpPacket, distance
from listdec_jax.repair.listing import Listing, Option, PacketReport

MAX_DROPOUT = 3000  # RFC 3550, A.1
LONGEST_PAUSE = 30 * CLOCK
NEAR = 64  # packets
_HISTORY = 4096


@dataclass(eq=False)
class Slot:
    """One place in the RTP sequence."""

    packet: RtpPacket  # as received, unless it is `trusted`
    listing: Listing | None = None  # of a damaged frame
    trusted: bool = True  # clean, or repaired beyond doubt
    run: "Run | None" = None
    number: int = 0  # without the wrap
    after_gap: bool = False
    restarts: bool = False

    @property
    def options(self) -> list[Option]:
        return self.listing.options if self.listing else []

    @property
    def report(self) -> PacketReport:
        assert self.listing
        return self.listing.report


class Run:
    """Packets that share an SSRC, a count and a clock."""

    def __init__(self, first: RtpPacket) -> None:
        self.ssrc, self.lowest, self.highest = first.ssrc, first.sequence, first.sequence
        self.waiting: dict[int, Slot] = {}
        self.seen: dict[int, RtpPacket] = {}  # trusted ones, waiting or released
        self.released: int | None = None
        self.last_arrival = 0

    def unwrapped(self, sequence: int) -> int:
        return self.highest + distance(sequence, self.highest, 16)

    def is_free(self, number: int) -> bool:
        return number not in self.waiting and (self.released is None or number > self.released)

    def put(self, slot: Slot, number: int) -> None:
        slot.run, slot.number, self.waiting[number] = self, number, slot
        self.lowest, self.highest = min(self.lowest, number), max(self.highest, number)
        if slot.trusted:
            self.seen[number] = slot.packet
        if len(self.seen) > _HISTORY:
            del self.seen[next(iter(self.seen))]

    def take_back(self, slot: Slot) -> None:
        del self.waiting[slot.number], self.seen[slot.number]
        self.lowest = min(self.seen)

    def misfit(self, packet: RtpPacket) -> float:
        """About how many packets lie between this one and the run; infinite if it cannot belong."""
        number = self.unwrapped(packet.sequence)
        if packet.ssrc != self.ssrc or not -_HISTORY < number - self.highest < MAX_DROPOUT:
            return math.inf
        if known := self.seen.get(number):
            return 3 if (known.timestamp, known.payload) == (packet.timestamp, packet.payload) else math.inf
        if not self.seen:
            return abs(number - self.highest)
        near = (n for step in range(1, NEAR) for n in (number - step, number + step) if n in self.seen)
        if (neighbour := next(near, None)) is None:
            neighbour = min(self.seen, key=lambda n: abs(n - number))
        gap, ticks = abs(number - neighbour), distance(packet.timestamp, self.seen[neighbour].timestamp, 32)
        # Before the run's start, only a reordered picture can be later in time.
        may_be_reordered = gap < NEAR or len(self.seen) < 16
        leads = number < self.lowest and ticks >= (CLOCK / 2 if may_be_reordered else 0)
        other_clock = leads or abs(ticks) > LONGEST_PAUSE + gap * CLOCK / 10
        return math.inf if other_clock else gap + 8 * abs(ticks) / CLOCK
