"""Putting packets back in the order in which they were sent, through restarts of the sender.

A run: the packets of one start of the sender.

Finding the place of a packet whose header may be wrong, from the packets that came before and after it.
"""

import collections
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from listdec_jax.link.rtp import CLOCK, RtpPacket, distance
from listdec_jax.repair.candidate_list import Listing, Option, PacketReport
from listdec_jax.repair.demux.streams import wrong_bits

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


_PLAUSIBLE_JUMP = 16
# The costs of a place. A wrong bit in the number is likelier than a reordering.
_WRONG_BIT, _AT_AN_EDGE, _REORDERED = 4, 2, 7


@dataclass
class Doubtful:
    slot: Slot
    arrival: int
    before: Slot | None  # the arrival before it
    after: Slot | None = None  # the next trusted one

    @property
    def _corrected(self) -> set[int]:
        return {option.packet.sequence for option in self.slot.options}

    @property
    def _claims(self) -> set[int]:
        return {self.slot.packet.sequence, *self._corrected}

    def copy_among(self, runs: list[Run]) -> tuple[Run, int] | None:
        """The place of a packet that this one is a damaged copy of, as after a retry."""
        places = [(run, run.unwrapped(claim)) for run in runs for claim in self._claims]
        places += [(slot.run, slot.number) for slot in (self.before, self.after) if slot and slot.run]
        ours = self.slot.packet.to_bytes()
        for run, number in places:
            other = run.waiting[number].packet if number in run.waiting else run.seen.get(number)
            if other and len(theirs := other.to_bytes()) == len(ours):
                # Short payloads resemble each other, so then the number must agree as well.
                telling = len(ours) > 64 or other.sequence == self.slot.packet.sequence
                if telling and wrong_bits(ours, theirs) < len(ours) // 2:
                    return run, number
        return None

    def best_place(self, runs: list[Run], others: int) -> tuple[Run, int] | None:
        """`others` are doubtful too, and arrived between this one and the next trusted one."""
        claims, before, after = self._claims, self.before, self.after
        costs: dict[tuple[Run, int], float] = {}
        for run in runs:
            for claim in claims:
                beyond = _PLAUSIBLE_JUMP if claim in self._corrected else 1
                if run.lowest - 1 <= (number := run.unwrapped(claim)) <= run.highest + beyond:
                    costs[run, number] = _REORDERED
        edges = [(before.run, before.number + 1)] if before and before.run else []
        edges += [(after.run, after.number - 1 - others)] if after and after.run else []
        for edge in edges:
            costs[edge] = min(self._cost(edge[1], claims) + _AT_AN_EDGE, costs.get(edge, math.inf))
        if len(edges) == 2 and (run := edges[0][0]) is edges[1][0]:
            hole = range(edges[0][1], edges[1][1] + 1)
            numbers = {*hole[:NEAR], *hole[-1:], *(n for n in map(run.unwrapped, claims) if n in hole)}
            costs |= {(run, number): self._cost(number, claims) for number in sorted(numbers)}
        free = [place for place in costs if place[0] in runs and place[0].is_free(place[1])]
        place = min(free, key=costs.__getitem__, default=None)
        if place and before and not after and place[1] % 65536 not in claims:
            # No later packet shows whether some were lost before it, so its time must tell.
            self.slot.after_gap = (self.slot.packet.timestamp ^ before.packet.timestamp).bit_count() > 2
        return place

    @staticmethod
    def _cost(number: int, claims: set[int]) -> int:
        return _WRONG_BIT * min((number % 65536 ^ claim).bit_count() for claim in claims)


WINDOW = 2048  # how many packets one may be late by
LIVE_WINDOW, LIVE_SECONDS = 256, 0.25  # the same for a capture that is read as it is made
_OPEN_RUNS = 8


class Sequencer:
    """Gives each packet once and in order. Only trusted headers open a run, or make a gap."""

    def __init__(self, counts: collections.Counter[str], live: bool = False) -> None:
        self._counts, self._live, self._window = counts, live, LIVE_WINDOW if live else WINDOW
        self._runs: list[Run] = []
        self._arrivals = 0
        self._behind: list[tuple[Slot, str]] = []  # the latest arrivals, if they may be a restart's first
        self._doubtful: collections.deque[Doubtful] = collections.deque()
        self._previous: Slot | None = None  # by arrival
        self._released: Slot | None = None

    def __call__(self, slots: Iterable[Slot]) -> Iterator[Slot]:
        for slot in slots:
            self._arrivals += 1
            if slot.trusted:
                self._admit(slot)
            else:
                self._doubtful.append(Doubtful(slot, self._arrivals, self._previous))
            self._previous = slot
            while self._doubtful and self._doubtful[0].arrival < self._arrivals - self._window // 2:
                self._place_oldest()
            yield from self._release(everything=False)
        yield from self._release(everything=True)

    def _admit(self, slot: Slot) -> None:
        for doubtful in reversed(self._doubtful):
            if doubtful.after:
                break
            doubtful.after = slot
        misfits = {run: run.misfit(slot.packet) for run in self._runs}
        # A run that has been followed by another takes only its own stragglers.
        stragglers = [run for run in self._runs[:-1] if misfits[run] < NEAR]
        fitting = [run for run in self._runs[-1:] if misfits[run] < math.inf] + stragglers
        run = min(fitting, key=lambda run: misfits[run] - run.last_arrival / 10, default=None)
        self._enter(slot, run or self._restart(slot.packet))

    def _enter(self, slot: Slot, run: Run) -> None:
        number, run.last_arrival = run.unwrapped(slot.packet.sequence), self._arrivals
        slot.run, slot.number, fate = run, number, ""
        if number in run.seen or (run.released is not None and number <= run.released):
            self._discard(slot, fate := "duplicate" if number in run.seen else "late")
        else:
            if spare := run.waiting.get(number):
                self._discard(spare, "duplicate")
            follows_one = self._behind and number == self._behind[-1][0].number + 1 < run.highest
            fate = "early" if number < run.lowest or follows_one else ""
            run.put(slot, number)
        self._behind = [*self._behind[-2 * NEAR :], (slot, fate)] if fate else []

    def _restart(self, first: RtpPacket) -> Run:
        """A restart shows only at the first clash, so the packets that led up to it move over."""
        run, behind, self._behind = Run(first), self._behind, []
        self._runs.append(run)
        for slot, fate in sorted(behind, key=lambda entry: -entry[0].number):
            leads_up = 0 < run.lowest - run.unwrapped(slot.packet.sequence) <= 3
            same_clock = abs(distance(slot.packet.timestamp, first.timestamp, 32)) <= LONGEST_PAUSE
            if not (leads_up and same_clock and slot.packet.ssrc == run.ssrc):
                continue
            if fate != "early":
                self._counts[fate] -= 1
            elif slot.run and slot.number in slot.run.waiting:
                slot.run.take_back(slot)
            else:
                continue
            if slot.listing:
                slot.report.outcome = "repaired"
            run.put(slot, run.unwrapped(slot.packet.sequence))
        return run

    def _place_oldest(self) -> None:
        doubtful = self._doubtful.popleft()
        slot = doubtful.slot
        if not self._runs:
            self._runs.append(Run(slot.packet))
        others = sum(1 for later in self._doubtful if later.after is doubtful.after) if doubtful.after else 0
        if original := doubtful.copy_among(self._runs):
            slot.run, slot.number = original
            self._discard(slot, "duplicate")
        elif place := doubtful.best_place(self._runs, others):
            place[0].put(slot, place[1])
        else:
            self._discard(slot, "late")

    def _release(self, everything: bool) -> Iterator[Slot]:
        while self._runs or self._doubtful:
            run = self._runs[0] if self._runs else None
            following = run.waiting.get(run.released + 1) if run and run.released is not None else None
            if not (everything or self._is_overdue() or (self._live and following and following.trusted)):
                return
            if self._doubtful and not following and (everything or self._live or not run):
                self._place_oldest()
            elif run and run.waiting:
                yield self._hand_over(run, following or run.waiting[min(run.waiting)])
            elif everything or len(self._runs) > 1:
                del self._runs[0]
            else:
                return

    def _is_overdue(self) -> bool:
        held = len(self._doubtful) + sum(len(run.waiting) for run in self._runs)
        if held > self._window or len(self._runs) > _OPEN_RUNS:
            return True
        if not self._live or not held:
            return False
        # Each run has its own clock.
        if any(_waits_long(run.waiting.values(), run.seen.get(run.highest)) for run in self._runs):
            return True
        newest = self._previous.packet if self._previous else None
        return _waits_long((doubtful.slot for doubtful in self._doubtful), newest)

    def _hand_over(self, run: Run, slot: Slot) -> Slot:
        del run.waiting[slot.number]
        before, self._released, run.released = self._released, slot, slot.number
        if slot.listing:
            slot.report.sequence = slot.number % 65536
        if before:
            missing = slot.number - before.number - 1
            if before.run is not run:
                missing, slot.restarts = _missing_across(before, slot), True
            self._counts["lost"] += max(missing, 0)
            slot.after_gap |= missing != 0
        return slot

    def _discard(self, slot: Slot, reason: str) -> None:
        self._counts[reason] += 1
        if slot.listing:
            slot.report.outcome = reason


def _waits_long(slots: Iterable[Slot], newest: RtpPacket | None) -> bool:
    waits = (distance(newest.timestamp, slot.packet.timestamp, 32) for slot in slots if newest)
    return any(abs(wait) > LIVE_SECONDS * CLOCK for wait in waits)


def _missing_across(before: Slot, first: Slot) -> int:
    """Packets lost between two runs, if only the clock jumped; -1 if the count restarted too."""
    jump = distance(first.number, before.number, 16)
    pause = 0 < distance(first.packet.timestamp, before.packet.timestamp, 32) < 20 * LONGEST_PAUSE
    counts_on = jump == 1 or (pause and 1 < jump < MAX_DROPOUT)
    return jump - 1 if counts_on and first.packet.ssrc == before.packet.ssrc else -1
