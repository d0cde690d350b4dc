"""Putting packets back in the order in which they were sent, through restarts of the sender."""

import collections
import math
from collections.abc import Iterable, Iterator

from listdec_jax.link.rtp import CLOCK, RtpPacket, distance
from listdec_jax.repair.placing import Doubtful
from listdec_jax.repair.runs import LONGEST_PAUSE, MAX_DROPOUT, NEAR, Run, Slot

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
