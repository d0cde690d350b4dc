"""The jitter buffer, which puts packets back in the order in which they were sent.

Two things make this harder than sorting by sequence number. A sender may restart with another SSRC, count or
clock, and each start opens a `SenderEpoch`. And the header of a doubtful packet, one that is damaged and not
yet repaired, may be wrong, so a `DoubtfulArrival` finds its place from the packets that arrived around it.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from listdec_jax.link.rtp import CLOCK, RtpPacket, distance
from listdec_jax.repair.candidate_list import Candidate, CandidateList
from listdec_jax.repair.demux.streams import hamming_distance
from listdec_jax.repair.report import PacketReport

_SEQUENCE_BITS = 16
_TIMESTAMP_BITS = 32

# How long the buffer waits for a missing packet. A live capture has a viewer, so it waits less.
_WINDOW = 2048  # packets
_LIVE_WINDOW = 256
_LIVE_SECONDS = 0.25
_MAX_OPEN_EPOCHS = 8

# What tells a restart from loss and reordering.
_MAX_DROPOUT = 3000  # packets; RFC 3550, A.1
_HISTORY = 4096  # packets that an epoch remembers, to know their duplicates
_NEAR = 64  # packets within this distance of each other are neighbours
_LONGEST_PAUSE = 30 * CLOCK  # between neighbours of one epoch
_LONGEST_OUTAGE = 20 * _LONGEST_PAUSE  # between two epochs whose count may still be the same one
_TICKS_PER_MISSING_PACKET = CLOCK // 10  # the time that each lost packet may add to a pause
_REORDERING_TICKS = CLOCK // 2  # a picture may be shown this much later than one that is sent after it
_YOUNG_EPOCH = 16  # packets; with fewer, it is not yet known where an epoch starts
_MAX_LEAD_UP_STEP = 3  # between the numbers of the packets that lead up to a restart

# A misfit, in packets, says how badly a packet fits an epoch.
_DUPLICATE_MISFIT = 3  # above 1, so that an epoch in which it is the very next packet fits better
_MISFIT_PER_SECOND = 8
_IDLE_ARRIVALS_PER_MISFIT = 10  # an epoch that has had no packet for a while is less likely to get one

# The costs of a place for a doubtful packet. A wrong bit in its number is likelier than a reordering.
_WRONG_BIT_COST = 4
_ONE_NEIGHBOUR_COST = 2  # if the place adjoins one of the arrivals around it, and does not lie between both
_REORDERING_COST = 7
_PLAUSIBLE_JUMP = 16  # how far beyond an epoch's highest number a candidate's number is believed
_TELLING_SIZE = 64  # bytes; shorter packets resemble each other without being copies
_MAX_WRONG_TIMESTAMP_BITS = 2  # a timestamp that differs in more is taken to be another picture's


@dataclass(eq=False)
class BufferedPacket:
    """Carries one RTP packet through the receiver. The jitter buffer fills in the fields from `epoch` on."""

    rtp: RtpPacket  # as it was received, until it is repaired
    candidate_list: CandidateList | None = None  # None if its link frame was clean
    trusted: bool = True  # whether it is clean or repaired; otherwise it is doubtful
    epoch: "SenderEpoch | None" = None
    number: int = 0  # RFC 3550's extended sequence number, which does not wrap
    after_gap: bool = False  # whether packets may be missing just before it
    after_restart: bool = False

    @property
    def candidates(self) -> list[Candidate]:
        """The tier of candidates in hand, likeliest first."""
        return self.candidate_list.tier if self.candidate_list else []

    @property
    def report(self) -> PacketReport:
        assert self.candidate_list, "only a damaged packet has a report"
        return self.candidate_list.report

    @property
    def sequence(self) -> int:
        """The sequence number that its place implies, whatever its header says."""
        return _wrapped(self.number)


class _Place(NamedTuple):
    """Names a position in the sender's order."""

    epoch: "SenderEpoch"
    number: int


class JitterBuffer:
    """Gives out each packet once and in order. Only a trusted header can open an epoch or make a gap.

    Lost, late and duplicate packets are counted in `counts`.
    """

    def __init__(self, counts: Counter[str], live: bool = False) -> None:
        self._counts = counts
        self._live = live
        self._window = _LIVE_WINDOW if live else _WINDOW
        self._epochs: list[SenderEpoch] = []  # oldest first
        self._doubtful: deque[DoubtfulArrival] = deque()  # those that have no place yet
        self._arrival_count = 0
        self._last_arrived: BufferedPacket | None = None
        self._last_released: BufferedPacket | None = None
        # The latest arrivals, as long as all of them lay behind their epoch's highest number. They may be the
        # first of a restart. Each comes with what it was taken for: "duplicate", "late" or "early".
        self._behind: list[tuple[BufferedPacket, str]] = []

    def reorder(self, arrivals: Iterable[BufferedPacket]) -> Iterator[BufferedPacket]:
        """Takes packets in the order of their arrival, and yields them in the sender's."""
        for packet in arrivals:
            self._arrival_count += 1
            if packet.trusted:
                self._admit(packet)
            else:
                self._doubtful.append(DoubtfulArrival(packet, self._arrival_count, self._last_arrived))
            self._last_arrived = packet
            # Half a window later, a doubtful packet's neighbours have arrived and have not yet been released.
            due = self._arrival_count - self._window // 2
            while self._doubtful and self._doubtful[0].arrival < due:
                self._place_oldest_doubtful()
            yield from self._release(flush=False)
        yield from self._release(flush=True)

    # Taking packets in.

    def _admit(self, packet: BufferedPacket) -> None:
        """Puts a trusted packet into the epoch that it fits best, or else into a new one."""
        for doubtful in reversed(self._doubtful):
            if doubtful.after:
                break
            doubtful.after = packet
        epoch = self._best_epoch(packet.rtp) or self._open_epoch(packet.rtp)
        self._insert(packet, epoch)

    def _best_epoch(self, rtp: RtpPacket) -> "SenderEpoch | None":
        misfits = {epoch: epoch.misfit(rtp) for epoch in self._epochs}
        fitting = [epoch for epoch in self._epochs[-1:] if misfits[epoch] < math.inf]
        # An epoch that has been followed by another takes only its own stragglers.
        fitting += [epoch for epoch in self._epochs[:-1] if misfits[epoch] < _NEAR]
        return min(
            fitting,
            key=lambda epoch: misfits[epoch] - epoch.last_arrival / _IDLE_ARRIVALS_PER_MISFIT,
            default=None,
        )

    def _insert(self, packet: BufferedPacket, epoch: "SenderEpoch") -> None:
        """Puts a trusted packet at its number, or discards it if it is a duplicate or comes too late."""
        number = epoch.extended(packet.rtp.sequence)
        epoch.last_arrival = self._arrival_count
        packet.epoch = epoch
        packet.number = number
        if number in epoch.seen or epoch.has_passed(number):
            taken_for = "duplicate" if number in epoch.seen else "late"
            self._discard(packet, taken_for)
        else:
            if doubtful_copy := epoch.waiting.get(number):
                self._discard(doubtful_copy, "duplicate")
            follows_one_behind = bool(self._behind) and number == self._behind[-1][0].number + 1
            is_early = number < epoch.lowest or (follows_one_behind and number < epoch.highest)
            taken_for = "early" if is_early else ""
            epoch.put(packet, number)
        self._behind = [*self._behind[-2 * _NEAR :], (packet, taken_for)] if taken_for else []

    def _open_epoch(self, first: RtpPacket) -> "SenderEpoch":
        """Opens an epoch for a packet that fits no other.

        A restart shows only at the first clash, so the packets that led up to it move to the new epoch too.
        """
        epoch = SenderEpoch(first)
        self._epochs.append(epoch)
        highest_first = sorted(self._behind, key=lambda entry: -entry[0].number)
        self._behind = []
        for packet, taken_for in highest_first:
            number = epoch.extended(packet.rtp.sequence)
            leads_up = 0 < epoch.lowest - number <= _MAX_LEAD_UP_STEP
            same_clock = abs(ticks_between(first, packet.rtp)) <= _LONGEST_PAUSE
            if not (leads_up and same_clock and packet.rtp.ssrc == epoch.ssrc):
                continue
            if taken_for != "early":
                self._counts[taken_for] -= 1
            elif packet.epoch and packet.number in packet.epoch.waiting:
                packet.epoch.take_back(packet)
            else:
                continue  # it has been released already
            if packet.candidate_list:
                packet.report.outcome = "repaired"
            epoch.put(packet, number)
        return epoch

    def _place_oldest_doubtful(self) -> None:
        doubtful = self._doubtful.popleft()
        packet = doubtful.packet
        if not self._epochs:
            self._epochs.append(SenderEpoch(packet.rtp))
        # These arrived between it and the next trusted packet, and need places there too.
        followers = sum(later.after is doubtful.after for later in self._doubtful) if doubtful.after else 0
        if original := doubtful.place_of_original(self._epochs):
            packet.epoch, packet.number = original
            self._discard(packet, "duplicate")
        elif place := doubtful.best_place(self._epochs, followers):
            packet.after_gap |= doubtful.seems_to_follow_loss(place)
            place.epoch.put(packet, place.number)
        else:
            self._discard(packet, "late")

    def _discard(self, packet: BufferedPacket, reason: str) -> None:
        self._counts[reason] += 1
        if packet.candidate_list:
            packet.report.outcome = reason

    # Giving packets out.

    def _release(self, flush: bool) -> Iterator[BufferedPacket]:
        """Yields the packets that need not wait any longer, or all of them if `flush` is set."""
        while self._epochs or self._doubtful:
            epoch = self._epochs[0] if self._epochs else None
            successor = epoch.successor() if epoch else None
            flows_on = self._live and successor and successor.trusted
            if not (flush or flows_on or self._is_overdue()):
                return
            # A doubtful packet may be the missing one. In a file it has had its place half a window ago.
            may_fill_gap = self._doubtful and not successor
            if may_fill_gap and (flush or self._live or not epoch):
                self._place_oldest_doubtful()
            elif epoch and epoch.waiting:
                yield self._hand_over(epoch, successor or epoch.waiting[min(epoch.waiting)])
            elif flush or len(self._epochs) > 1:
                del self._epochs[0]
            else:
                return

    def _is_overdue(self) -> bool:
        """Tells whether the buffer holds too many packets, or has held a live one for too long."""
        held = len(self._doubtful) + sum(len(epoch.waiting) for epoch in self._epochs)
        if held > self._window or len(self._epochs) > _MAX_OPEN_EPOCHS:
            return True
        if not self._live or not held:
            return False
        # Each epoch has its own clock.
        if any(_waits_long(epoch.waiting.values(), epoch.seen.get(epoch.highest)) for epoch in self._epochs):
            return True
        newest = self._last_arrived.rtp if self._last_arrived else None
        return _waits_long((doubtful.packet for doubtful in self._doubtful), newest)

    def _hand_over(self, epoch: "SenderEpoch", packet: BufferedPacket) -> BufferedPacket:
        """Takes a packet out of the buffer, and marks any gap or restart before it."""
        del epoch.waiting[packet.number]
        epoch.last_released = packet.number
        if packet.candidate_list:
            packet.report.sequence = packet.sequence
        if previous := self._last_released:
            if previous.epoch is epoch:
                lost: int | None = packet.number - previous.number - 1
            else:
                lost = _lost_across_restart(previous, packet)
                packet.after_restart = True
            self._counts["lost"] += max(lost or 0, 0)
            packet.after_gap |= lost != 0
        self._last_released = packet
        return packet


class SenderEpoch:
    """Holds the packets of one start of the sender, which share an SSRC, a count and a clock.

    All its numbers are extended sequence numbers.
    """

    def __init__(self, first: RtpPacket) -> None:
        self.ssrc = first.ssrc
        self.lowest = first.sequence
        self.highest = first.sequence
        self.waiting: dict[int, BufferedPacket] = {}
        self.seen: dict[int, RtpPacket] = {}  # the latest trusted packets, waiting or released
        self.last_released: int | None = None
        self.last_arrival = 0  # the buffer's count of arrivals when it last got a trusted packet

    def extended(self, sequence: int) -> int:
        """Returns the number with this 16-bit sequence number that is nearest to the highest so far."""
        return self.highest + distance(sequence, self.highest, _SEQUENCE_BITS)

    def has_passed(self, number: int) -> bool:
        """Tells whether it is too late to release a packet with this number."""
        return self.last_released is not None and number <= self.last_released

    def is_free(self, number: int) -> bool:
        return number not in self.waiting and not self.has_passed(number)

    def successor(self) -> BufferedPacket | None:
        """Returns the packet that directly follows the last released one, if it has arrived."""
        return None if self.last_released is None else self.waiting.get(self.last_released + 1)

    def put(self, packet: BufferedPacket, number: int) -> None:
        """Lets a packet wait at this number."""
        packet.epoch = self
        packet.number = number
        self.waiting[number] = packet
        self.lowest = min(self.lowest, number)
        self.highest = max(self.highest, number)
        if packet.trusted:
            self.seen[number] = packet.rtp
        if len(self.seen) > _HISTORY:
            del self.seen[next(iter(self.seen))]

    def take_back(self, packet: BufferedPacket) -> None:
        """Removes a trusted packet that has turned out to be another epoch's."""
        del self.waiting[packet.number]
        del self.seen[packet.number]
        self.lowest = min(self.seen)

    def misfit(self, rtp: RtpPacket) -> float:
        """Returns about how many packets lie between this one and the epoch; infinity if it cannot belong."""
        number = self.extended(rtp.sequence)
        if rtp.ssrc != self.ssrc or not -_HISTORY < number - self.highest < _MAX_DROPOUT:
            return math.inf
        if known := self.seen.get(number):
            is_duplicate = known.timestamp == rtp.timestamp and known.payload == rtp.payload
            return _DUPLICATE_MISFIT if is_duplicate else math.inf
        if not self.seen:
            return abs(number - self.highest)

        neighbour = self._nearest_seen(number)
        gap = abs(number - neighbour)
        ticks = ticks_between(self.seen[neighbour], rtp)
        if abs(ticks) > _LONGEST_PAUSE + gap * _TICKS_PER_MISSING_PACKET:
            return math.inf
        # Before the epoch's start, only a reordered picture can be later in time.
        may_be_reordered = gap < _NEAR or len(self.seen) < _YOUNG_EPOCH
        if number < self.lowest and ticks >= (_REORDERING_TICKS if may_be_reordered else 0):
            return math.inf
        return gap + _MISFIT_PER_SECOND * abs(ticks) / CLOCK

    def _nearest_seen(self, number: int) -> int:
        # There is nearly always a neighbour, which saves a pass over the whole history.
        for step in range(1, _NEAR):
            for neighbour in (number - step, number + step):
                if neighbour in self.seen:
                    return neighbour
        return min(self.seen, key=lambda seen: abs(seen - number))


@dataclass
class DoubtfulArrival:
    """Finds the place of a packet whose header may be wrong, from the packets that arrived around it."""

    packet: BufferedPacket
    arrival: int  # the buffer's count of arrivals when it came
    before: BufferedPacket | None  # the arrival just before it
    after: BufferedPacket | None = None  # the first trusted arrival after it

    def place_of_original(self, epochs: list[SenderEpoch]) -> _Place | None:
        """Returns the place of a packet that this one is a damaged copy of, as after a Wi-Fi retry."""
        places = [_Place(epoch, epoch.extended(claim)) for epoch in epochs for claim in self._claims()]
        for neighbour in (self.before, self.after):
            if neighbour and neighbour.epoch:
                places.append(_Place(neighbour.epoch, neighbour.number))
        for epoch, number in places:
            other = epoch.waiting[number].rtp if number in epoch.waiting else epoch.seen.get(number)
            if other and _is_damaged_copy(self.packet.rtp, other):
                return _Place(epoch, number)
        return None

    def best_place(self, epochs: list[SenderEpoch], followers: int) -> _Place | None:
        """Returns the free place that takes the fewest wrong bits and reorderings to explain.

        `followers` is the number of doubtful packets that arrived between this one and the next trusted one.
        """
        claims = self._claims()
        costs: dict[_Place, float] = dict.fromkeys(self._claimed_places(epochs), _REORDERING_COST)

        adjoining = []
        if self.before and self.before.epoch:
            adjoining.append(_Place(self.before.epoch, self.before.number + 1))
        if self.after and self.after.epoch:
            adjoining.append(_Place(self.after.epoch, self.after.number - 1 - followers))
        for place in adjoining:
            cost = _wrong_bits_cost(place.number, claims) + _ONE_NEIGHBOUR_COST
            costs[place] = min(cost, costs.get(place, math.inf))

        if len(adjoining) == 2 and adjoining[0].epoch is adjoining[1].epoch:
            epoch = adjoining[0].epoch
            hole = range(adjoining[0].number, adjoining[1].number + 1)
            # In a long hole, only the start, the end and the claimed numbers are tried.
            claimed = [number for number in map(epoch.extended, claims) if number in hole]
            for number in sorted({*hole[:_NEAR], *hole[-1:], *claimed}):
                costs[_Place(epoch, number)] = _wrong_bits_cost(number, claims)

        free = [place for place in costs if place.epoch in epochs and place.epoch.is_free(place.number)]
        return min(free, key=costs.__getitem__, default=None)

    def seems_to_follow_loss(self, place: _Place) -> bool:
        """Tells from its timestamp whether packets were lost before it, where no sequence number can."""
        if not self.before or self.after or _wrapped(place.number) in self._claims():
            return False
        differing_bits = (self.packet.rtp.timestamp ^ self.before.rtp.timestamp).bit_count()
        return differing_bits > _MAX_WRONG_TIMESTAMP_BITS

    def _claims(self) -> set[int]:
        """Returns the sequence numbers that it has as received, and according to its candidates."""
        return {self.packet.rtp.sequence, *self._corrected_claims()}

    def _corrected_claims(self) -> set[int]:
        return {candidate.rtp.sequence for candidate in self.packet.candidates}

    def _claimed_places(self, epochs: list[SenderEpoch]) -> Iterator[_Place]:
        """Yields the places that its claims name, if they lie in an epoch or close to its ends."""
        corrected = self._corrected_claims()
        for epoch in epochs:
            for claim in self._claims():
                number = epoch.extended(claim)
                reach = _PLAUSIBLE_JUMP if claim in corrected else 1
                if epoch.lowest - 1 <= number <= epoch.highest + reach:
                    yield _Place(epoch, number)


def ticks_between(first: RtpPacket, second: RtpPacket) -> int:
    """Returns how much later the second packet's timestamp is than the first's, across any wrap."""
    return distance(second.timestamp, first.timestamp, _TIMESTAMP_BITS)


def _wrapped(number: int) -> int:
    return number % (1 << _SEQUENCE_BITS)


def _wrong_bits_cost(number: int, claims: set[int]) -> int:
    """Returns the cost of the wrong bits that would turn this number into the nearest claim."""
    return _WRONG_BIT_COST * min((_wrapped(number) ^ claim).bit_count() for claim in claims)


def _is_damaged_copy(damaged: RtpPacket, original: RtpPacket) -> bool:
    if len(damaged.payload) != len(original.payload):
        return False
    data = damaged.to_bytes()
    if len(data) <= _TELLING_SIZE and damaged.sequence != original.sequence:
        return False
    # Unrelated packets differ in four bits of each byte, and a copy may differ in an eighth of that.
    return hamming_distance(data, original.to_bytes()) < len(data) // 2


def _waits_long(packets: Iterable[BufferedPacket], newest: RtpPacket | None) -> bool:
    """Tells whether any packet is further from the newest, in video time, than a viewer should wait."""
    if not newest:
        return False
    return any(abs(ticks_between(packet.rtp, newest)) > _LIVE_SECONDS * CLOCK for packet in packets)


def _lost_across_restart(last: BufferedPacket, first: BufferedPacket) -> int | None:
    """Returns how many packets were lost between two epochs, or None if the count restarted too."""
    jump = distance(first.number, last.number, _SEQUENCE_BITS)
    is_outage = 0 < ticks_between(last.rtp, first.rtp) < _LONGEST_OUTAGE
    counts_on = jump == 1 or (is_outage and 1 < jump < _MAX_DROPOUT)
    return jump - 1 if counts_on and first.rtp.ssrc == last.rtp.ssrc else None
