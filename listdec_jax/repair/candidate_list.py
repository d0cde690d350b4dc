"""The candidate list of a damaged link frame: the packets that it may have been, and the risk of each.

An error pattern is a set of bits to flip, and its weight is their number. A `Search` finds the patterns that
make the CRC hold. Those that also leave a right UDP checksum and sensible headers give a `Candidate`. A
pattern that passes all this by accident is a false positive, and `ErrorHistory` gives the odds of that.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from listdec_jax.bitstream.annexb import START_CODE
from listdec_jax.bitstream.codecs import H264
from listdec_jax.bitstream.h264.parameters import UnsupportedError, read_parameters
from listdec_jax.bitstream.parameter_sets import ParameterSets
from listdec_jax.candidates import syndrome
from listdec_jax.candidates.checksum import ChecksumFilter
from listdec_jax.candidates.flips import flip
from listdec_jax.candidates.soft import weak_bit_patterns
from listdec_jax.candidates.syntax import syntax_candidates
from listdec_jax.link import payloads
from listdec_jax.link.crc import Crc
from listdec_jax.link.rtp import HEADER_SIZE, RtpPacket
from listdec_jax.repair.demux.classify import Flow
from listdec_jax.repair.report import PacketReport
from listdec_jax.repair.settings import MAX_LINK_FRAME_BYTES, MAX_SEARCH_WORK, RepairSettings

# What a candidate is good for, by the odds that it is a false positive.
SURE_ODDS = 2e-4  # below these, it is taken without decoding
REPAIRED_ODDS = 1e-2  # below these, it is reported as repaired
GUESSED_ODDS = 1.0  # below these, it is used at all, as a guess

_TIER_NATS = 2.0  # soft bits that favour one candidate by more than this decide without the scorer
_CHECKSUM_PASS_RATE = 1 / 32  # at most this share of the patterns of few bits leaves a given residue
_SOFT_LIST_FACTOR = 100  # a list may be this much longer if soft bits bring its likeliest to the front
_OVERRUN_FACTOR = 4  # a search is stopped once it has given this many times the longest list allowed
_BURST_BITS = 64  # wrong bits that lie within this span count as one burst
_CLASS_SPEED_UP = 3  # `syndrome.patterns` sorts bits into classes, and so tries a third of the combinations
_MAX_NATS = 100  # a cap that keeps exp() finite
_MAX_PATTERNS = 1 << 100  # a cap that keeps a binomial coefficient within a float
_H264_NON_SLICE_TYPES = (6, 7, 8, 24)  # SEI, SPS, PPS, and RTP's aggregation packet
_FAILURES_PER_REPAIR = 8  # long lists are given up after this many packets beyond repair for each success

# Gives batches of error patterns that fit the CRC, each (patterns, weight) bit positions; -1 is no flip.
PatternSource = Callable[[], Iterable[np.ndarray]]


class Search(NamedTuple):
    """Describes a search for error patterns, so that its cost can be judged before it runs."""

    patterns: PatternSource
    weight: int = 0  # of its patterns; 0 if they may have any
    expected_false_positives: float = 0  # how many patterns it gives if the true errors are other ones
    work: float = 0  # in table entries


class Candidate(NamedTuple):
    """Holds a packet that the sender may have sent, and the flips that make it of the received link frame."""

    rtp: RtpPacket
    flipped_bits: list[int]
    expected_false_positives: float  # among the patterns that are as likely as this one
    has_soft_bits: bool


class CandidateList:
    """Lists the candidates of one damaged link frame, a tier at a time.

    The candidates in a tier are about equally likely. Each further wrong bit makes a search far dearer, so a
    search runs only when the tiers before it have been turned down.

    Attributes:
      tier: The candidates in hand, likeliest first. It is empty until `advance` is called.
      report: The packet's report, in which the list counts what each filter left.
      belongs_elsewhere: Whether a search has shown the link frame to be another stream's.
    """

    def __init__(
        self,
        link_frame: bytes,
        flow: Flow,
        costs: np.ndarray | None,
        settings: RepairSettings,
        report: PacketReport,
    ) -> None:
        """Plans the searches. `costs`, (bits,), is each bit's absolute log-likelihood ratio, if known."""
        self.tier: list[Candidate] = []
        self.report = report
        self.belongs_elsewhere = False
        self._link_frame = link_frame
        self._bit_count = 8 * len(link_frame)
        self._flow = flow
        self._costs = costs
        self._settings = settings
        self._later_tiers: list[Candidate] = []
        self._seen_patterns: set[tuple[int, ...]] = set()
        # A number stands for the CRC search of that weight, which is not worked out before its turn.
        self._pending: list[Search | int] = [*self._weak_bit_searches(), *self._possible_weights()]

    def advance(self, is_worthwhile: Callable[[Search], bool]) -> bool:
        """Moves on to the next tier, and returns whether there is one.

        A search that `is_worthwhile` turns down stays pending, so a later call may still run it.
        """
        checksum = self._checksum_filter() if self._pending else None
        max_patterns = self._settings.max_candidates * (1 if self._costs is None else _SOFT_LIST_FACTOR)
        # With soft bits, a heavier pattern may be likelier than a lighter one.
        all_weights_compete = self._costs is not None and self._settings.search == "crc"
        while self._pending:
            if self._later_tiers and not all_weights_compete:
                break
            planned = self._pending[0]
            search = self._crc_search(planned, checksum) if isinstance(planned, int) else planned
            if search.expected_false_positives > max_patterns or search.work > MAX_SEARCH_WORK:
                self._stop_at_limit()
                break
            if not is_worthwhile(search):
                break
            del self._pending[0]
            patterns = self._run(search, checksum, _OVERRUN_FACTOR * max_patterns)
            self._later_tiers += self._candidates_of(patterns, search, checksum is not None)
            self._later_tiers.sort(key=lambda candidate: self._cost(candidate.flipped_bits))
        self.tier = self._take_tier()
        return bool(self.tier)

    def use_syntax_search(self, parameter_sets: ParameterSets) -> None:
        """Replaces the planned searches with one over H.264's CAVLC syntax (Farrugia and Debono 2011).

        The CRC then only confirms what the syntax finds. Raises `UnsupportedError`, and changes nothing, if
        the parser cannot read this packet.
        """
        if self._flow.codec != H264:
            raise UnsupportedError("HEVC")
        parameters = read_parameters(parameter_sets)
        received = self._flow.as_received(self._link_frame)
        nal_unit = received.payload if received else b""
        if not _may_be_whole_h264_slice(nal_unit):
            raise UnsupportedError("packets that are not one whole slice")
        first_bit = 8 * self._link_frame.index(nal_unit, self._flow.layout.payload + HEADER_SIZE)
        size = 8 * len(nal_unit)
        costs = np.ones(size) if self._costs is None else self._costs[first_bit : first_bit + size]

        def patterns() -> Iterator[np.ndarray]:
            in_time = self._start_timer()
            for versions in syntax_candidates(nal_unit, costs, parameters, self._settings.list_size, in_time):
                for version in versions:
                    bits = first_bit + _differing_bits(version, nal_unit)
                    if not self._crc.syndrome(flip(self._link_frame, bits.tolist())):
                        yield bits[None]
                        return
                yield np.zeros((0, 1), int)  # an empty batch lets the caller look at its clock

        self._pending = [Search(patterns)]

    # Planning the searches.

    @property
    def _crc(self) -> Crc:
        assert self._flow.crc, "a link frame without a CRC has no searches"
        return self._flow.crc

    def _weak_bit_searches(self) -> list[Search]:
        """Returns the search among the least reliable bits, if the soft bits and the settings allow it."""
        costs = self._costs
        is_wanted = self._settings.search != "crc" and self._settings.max_errors > 0
        if not is_wanted or not self._flow.crc or costs is None:
            return []
        return [Search(lambda: [weak_bit_patterns(*self._syndromes(), costs, self._crc.width)])]

    def _possible_weights(self) -> list[int]:
        """Returns the numbers of wrong bits to look for. Most CRCs tell an odd number from an even one."""
        if not self._flow.crc or len(self._link_frame) > MAX_LINK_FRAME_BYTES:
            return []
        weights = range(1, self._settings.max_errors + 1)
        if not self._crc.shows_parity:
            return list(weights)
        parity = self._crc.syndrome(self._link_frame).bit_count() % 2
        return [weight for weight in weights if weight % 2 == parity]

    def _crc_search(self, weight: int, checksum: ChecksumFilter | None) -> Search:
        """Returns the search for all patterns of this weight that fit the CRC."""
        syndromes = self._syndromes()
        possible = checksum.count(weight) if checksum else math.comb(self._bit_count, weight)
        false_positives = possible * self._crc.chance_of_a_fit
        if checksum and weight > 1:
            work: float = checksum.work(weight)
            return Search(lambda: checksum.patterns(*syndromes, weight), weight, false_positives, work)
        # The last bit of a pattern is looked up, so only the others are enumerated.
        work = math.comb(self._bit_count, weight - 1) / _CLASS_SPEED_UP
        return Search(lambda: syndrome.patterns(*syndromes, weight), weight, false_positives, work)

    def _syndromes(self) -> tuple[np.ndarray, int]:
        """Returns the syndrome of each bit, (bits,), and that of the received link frame."""
        return self._crc.bit_syndromes(len(self._link_frame)), self._crc.syndrome(self._link_frame)

    def _checksum_filter(self) -> ChecksumFilter | None:
        """Returns None if the stream has no UDP checksums, or if it is unknown where the datagram ends."""
        end = self._flow.agreed_end(self._link_frame) if self._flow.has_checksum else None
        return ChecksumFilter(self._link_frame, self._flow.layout, end) if end else None

    # Running a search, and filtering what it finds.

    def _run(self, search: Search, checksum: ChecksumFilter | None, max_patterns: int) -> list[list[int]]:
        """Runs a search, and returns the patterns that fit the UDP checksum too, likeliest first."""
        in_time = self._start_timer()
        crc_fits = 0
        kept: list[list[int]] = []
        for batch in search.patterns():
            crc_fits += len(batch)
            rows = (checksum(batch) if checksum else batch).tolist()
            kept += [sorted(bit for bit in row if bit >= 0) for row in rows]
            if not in_time() or len(kept) > max_patterns:
                self._stop_at_limit()
                break
        if checksum and search.weight > 1:
            # The checksum guided this search past most of the CRC's fits, so they can only be estimated.
            expected = math.comb(self._bit_count, search.weight) * self._crc.chance_of_a_fit
            crc_fits = max(crc_fits, round(expected))
        self.report.after_crc += crc_fits
        self.report.after_checksum += len(kept)
        # Without soft bits, errors that lie close together come first: real channels have bursts.
        return sorted(kept, key=lambda bits: (self._cost(bits), bits[-1] - bits[0] > _BURST_BITS, bits))

    def _candidates_of(self, patterns: list[list[int]], search: Search, checksummed: bool) -> list[Candidate]:
        """Returns the candidates of the new patterns that leave sensible headers.

        Patterns that differ only below RTP give the same video, so the first of them stands for all.
        """
        candidates: dict[RtpPacket, Candidate] = {}
        for bits in patterns:
            if len(candidates) == self._settings.max_candidates:
                self.report.limit_reached = True
                break
            corrected = flip(self._link_frame, bits)
            if tuple(bits) not in self._seen_patterns:
                self._seen_patterns.add(tuple(bits))
                false_positives = self._expected_false_positives(bits, search, checksummed)
                # A habit may show only in packets that were all hit, such as a short capture's key frames.
                # So a pattern that is hardly an accident outweighs the payload's rules.
                check_payload = false_positives >= REPAIRED_ODDS
                if rtp := self._flow.sensible_packet(corrected, check_payload):
                    candidates.setdefault(rtp, Candidate(rtp, bits, false_positives, self._costs is not None))
            if (
                len(patterns) == 1
                and self._flow.layout.is_sound(corrected)
                and not self._flow.owns(corrected)
            ):
                self.belongs_elsewhere = True
        self.report.after_headers += len(candidates)
        return list(candidates.values())

    def _expected_false_positives(self, bits: list[int], search: Search, checksummed: bool) -> float:
        """Returns how many patterns that are as likely as this one pass the checks by accident."""
        pass_rate = self._crc.chance_of_a_fit * (_CHECKSUM_PASS_RATE if checksummed else 1)
        if self._costs is not None:
            # A pattern of probability p has at most 1 / p rivals that are as likely.
            minus_log_probability = self._cost(bits) + np.log1p(np.exp(-self._costs)).sum()
            return pass_rate * math.exp(min(minus_log_probability, _MAX_NATS))
        if search.expected_false_positives:
            return search.expected_false_positives
        return pass_rate * min(math.comb(self._bit_count, len(bits)), _MAX_PATTERNS)

    def _take_tier(self) -> list[Candidate]:
        """Takes out the likeliest of the waiting candidates, and those that are about as likely."""
        costs = [self._cost(candidate.flipped_bits) for candidate in self._later_tiers]
        size = sum(cost <= costs[0] + _TIER_NATS for cost in costs)
        tier = self._later_tiers[:size]
        del self._later_tiers[:size]
        return tier

    def _cost(self, bits: list[int]) -> float:
        """Returns how strongly the soft bits speak against a pattern, in nats."""
        return 0.0 if self._costs is None else float(self._costs[bits].sum())

    def _start_timer(self) -> Callable[[], bool]:
        """Starts a search's timer. The function returned tells whether it is in time, and reports if not."""
        deadline = time.monotonic() + self._settings.seconds

        def in_time() -> bool:
            self.report.timed_out |= time.monotonic() > deadline
            return not self.report.timed_out

        return in_time

    def _stop_at_limit(self) -> None:
        self.report.limit_reached = True
        self._pending = []


def _may_be_whole_h264_slice(payload: bytes) -> bool:
    """Rules out only what is plainly something else, since a slice's type may itself be damaged."""
    if not payload or payloads.is_fragment(payload, H264) or START_CODE in payload:
        return False
    return H264.nal_type(payload) not in _H264_NON_SLICE_TYPES


def _differing_bits(a: bytes, b: bytes) -> np.ndarray:
    return np.flatnonzero(np.unpackbits(np.frombuffer(a, np.uint8) ^ np.frombuffer(b, np.uint8)))


class ErrorHistory:
    """Judges the risk of a candidate by how many wrong bits the capture's packets have had so far."""

    def __init__(self) -> None:
        self._repaired: Counter[int] = Counter()  # packets, by their number of wrong bits
        self._beyond_repair = 0

    def note_repaired(self, candidate: Candidate) -> None:
        self._repaired[len(candidate.flipped_bits)] += 1

    def note_beyond_repair(self) -> None:
        self._beyond_repair += 1

    def odds_against(self, candidate: Candidate) -> float:
        """Returns the odds that a candidate is a false positive, before any decoding.

        They are its expected false positives, times how much more often packets have had more wrong bits than
        it assumes. Soft bits describe the channel themselves, so with them the history is not needed.
        """
        if candidate.has_soft_bits:
            return candidate.expected_false_positives
        weight = len(candidate.flipped_bits)
        heavier = self._beyond_repair + self._repaired_with_at_least(weight + 1)
        return candidate.expected_false_positives * (1 + heavier) / (1 + self._repaired[weight])

    def is_worthwhile(self, search: Search) -> bool:
        """Tells whether to run a search.

        Where long bursts prevail, a list full of false positives costs much and repairs nothing.
        """
        if search.expected_false_positives < 1:
            return True
        nearly_as_heavy = self._repaired_with_at_least(search.weight - 1)
        return self._beyond_repair <= _FAILURES_PER_REPAIR * (1 + nearly_as_heavy)

    def _repaired_with_at_least(self, wrong_bits: int) -> int:
        return sum(count for weight, count in self._repaired.items() if weight >= wrong_bits)
