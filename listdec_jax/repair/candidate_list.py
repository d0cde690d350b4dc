"""One damaged frame's candidates: listed, filtered, and handed out in tiers of about equal likelihood.

The syntax search as a source of candidates for the receiver.

The chance that a candidate fits only by accident, judged by the errors seen in the capture so far.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from listdec_jax.bitstream.codecs import H264
from listdec_jax.bitstream.h264.parameters import UnsupportedError, read_parameters
from listdec_jax.bitstream.parameter_sets import ParameterSets
from listdec_jax.candidates import syndrome
from listdec_jax.candidates.checksum import ChecksumFilter
from listdec_jax.candidates.flips import flip
from listdec_jax.candidates.soft import weak_bit_patterns
from listdec_jax.candidates.syntax import syntax_candidates
from listdec_jax.link import payloads, rtp
from listdec_jax.link.rtp import RtpPacket
from listdec_jax.repair.demux.classify import Flow
from listdec_jax.repair.settings import MAX_FRAME_BYTES, MAX_SEARCH_WORK, RepairSettings

_TIER_NATS = 2.0  # soft bits that favour one candidate by more than this decide without the scorer
_CHECKSUM_SHARE = 1 / 32  # at most this share of patterns of few bits leaves a given residue
_SORTED_BY_SOFT_BITS = 100  # times the usual limit on a list

Patterns = Callable[[], Iterable[np.ndarray]]  # gives (K, W) patterns that fit the CRC; -1 is no flip


class Search(NamedTuple):
    patterns: Patterns
    weight: int = 0  # 0 for any
    chance_fits: float = 0  # how many it is expected to give for a frame with other errors
    work: float = 0


class Option(NamedTuple):
    packet: RtpPacket
    flipped_bits: list[int]
    chance_fits: float  # how many patterns that are as likely as this one fit by chance
    weighed: bool  # by soft bits, which then need no other evidence of the channel


@dataclass
class PacketReport:
    """What became of one damaged frame; docs/repair.md explains the fields."""

    frame: int
    search: str
    sequence: int | None = None
    after_crc: int = 0
    after_checksum: int = 0
    after_headers: int = 0
    after_decoding: int = 0
    limit_reached: bool = False
    timed_out: bool = False
    outcome: str = "unrepaired"
    chosen_by: str | None = None
    flipped_bits: list[int] | None = None
    risk: float | None = None

    def settle(self, outcome: str, option: Option, chosen_by: str, odds: float) -> None:
        self.outcome, self.chosen_by, self.flipped_bits = outcome, chosen_by, option.flipped_bits
        self.risk = odds / (1 + odds)


class Listing:
    """`options` is the tier in hand. A search runs only when the tiers before it have been turned down."""

    def __init__(
        self,
        frame: bytes,
        flow: Flow,
        costs: np.ndarray | None,
        settings: RepairSettings,
        report: PacketReport,
    ) -> None:
        self.report, self.belongs_elsewhere = report, False
        self.options: list[Option] = []
        self._frame, self._flow, self._costs, self._settings = frame, flow, costs, settings
        self._further: list[Option] = []
        self._seen: set[tuple[int, ...]] = set()
        # Each is a number of wrong bits to look for, or a search of another kind.
        self._pending: list[int | Patterns] = [*self._weak_bit_search(), *self._weights()]

    def search_only(self, patterns: Patterns) -> None:
        self._pending = [patterns]

    def advance(self, worthwhile: Callable[[Search], bool]) -> bool:
        """Moves on to the next tier that is not empty, as long as its search is `worthwhile`."""
        end = self._flow.agreed_end(self._frame) if self._flow.has_checksum and self._pending else None
        checksum = ChecksumFilter(self._frame, self._flow.layout, end) if end else None
        all_weights_compete = self._costs is not None and self._settings.search == "crc"
        while self._pending and (all_weights_compete or not self._further):
            search = self._search(self._pending[0], checksum)
            most = self._settings.max_candidates * (1 if self._costs is None else _SORTED_BY_SOFT_BITS)
            if search.chance_fits > most or search.work > MAX_SEARCH_WORK:
                self.report.limit_reached, self._pending = True, []
            elif not worthwhile(search):
                break
            else:
                del self._pending[0]
                patterns = self._filtered(search, checksum, 4 * most)
                self._further += self._options(patterns, search, bool(checksum))
                self._further.sort(key=lambda option: self._cost(option.flipped_bits))
        limit = self._cost(self._further[0].flipped_bits) + _TIER_NATS if self._further else 0
        size = sum(self._cost(option.flipped_bits) <= limit for option in self._further)
        self.options, self._further = self._further[:size], self._further[size:]
        return bool(self.options)

    def _weights(self) -> list[int]:
        """Most CRCs tell an odd number of wrong bits from an even one."""
        if not (crc := self._flow.crc) or len(self._frame) > MAX_FRAME_BYTES:
            return []
        parity = crc.syndrome(self._frame).bit_count() % 2
        return [w for w in range(1, self._settings.max_errors + 1) if not crc.shows_parity or w % 2 == parity]

    def _weak_bit_search(self) -> list[Patterns]:
        crc, frame, costs = self._flow.crc, self._frame, self._costs
        if not crc or costs is None or self._settings.search == "crc" or not self._settings.max_errors:
            return []
        return [
            lambda: [weak_bit_patterns(crc.bit_syndromes(len(frame)), crc.syndrome(frame), costs, crc.width)]
        ]

    def _search(self, weight: int | Patterns, checksum: ChecksumFilter | None) -> Search:
        if not isinstance(weight, int):
            return Search(weight)
        assert self._flow.crc
        crc, bits = self._flow.crc, 8 * len(self._frame)
        arguments = crc.bit_syndromes(len(self._frame)), crc.syndrome(self._frame), weight
        if checksum and weight > 1:
            fits = checksum.count(weight) * crc.chance_of_a_fit
            return Search(lambda: checksum.patterns(*arguments), weight, fits, checksum.work(weight))
        fits = (checksum.count(weight) if checksum else math.comb(bits, weight)) * crc.chance_of_a_fit
        return Search(lambda: syndrome.patterns(*arguments), weight, fits, math.comb(bits, weight - 1) / 3)

    def _cost(self, bits: list[int]) -> float:
        return 0.0 if self._costs is None else float(self._costs[bits].sum())

    def _filtered(self, search: Search, checksum: ChecksumFilter | None, most: int) -> list[list[int]]:
        """The patterns that fit the CRC and the UDP checksum, likeliest first."""
        assert self._flow.crc
        report, deadline, listed = self.report, time.monotonic() + self._settings.seconds, 0
        kept: list[list[int]] = []
        for patterns in search.patterns():
            listed += len(patterns)
            rows = (checksum(patterns) if checksum else patterns).tolist()
            kept += [sorted(bit for bit in row if bit >= 0) for row in rows]
            report.timed_out |= time.monotonic() > deadline
            if len(kept) > most or report.timed_out:
                report.limit_reached, self._pending = True, []
                break
        unlisted = math.comb(8 * len(self._frame), search.weight) * self._flow.crc.chance_of_a_fit
        report.after_crc += max(listed, round(unlisted) if checksum and search.weight > 1 else 0)
        report.after_checksum += len(kept)
        # Without soft bits, errors that lie close together come first: real channels have bursts.
        return sorted(kept, key=lambda bits: (self._cost(bits), bits[-1] - bits[0] > 64, bits))

    def _options(self, patterns: list[list[int]], search: Search, with_checksum: bool) -> list[Option]:
        """One for each packet: patterns that differ only below RTP give the same video."""
        options: dict[RtpPacket, Option] = {}
        for bits in patterns:
            if len(options) == self._settings.max_candidates:
                self.report.limit_reached = True
                break
            frame = flip(self._frame, bits)
            if tuple(bits) not in self._seen and (packet := self._flow.sensible_packet(frame)):
                fits = self._chance_fits(bits, search, with_checksum)
                options.setdefault(packet, Option(packet, bits, fits, self._costs is not None))
            self.belongs_elsewhere |= (
                len(patterns) == 1 and self._flow.layout.is_sound(frame) and not self._flow.owns(frame)
            )
            self._seen.add(tuple(bits))
        self.report.after_headers += len(options)
        return list(options.values())

    def _chance_fits(self, bits: list[int], search: Search, with_checksum: bool) -> float:
        assert self._flow.crc
        chance = self._flow.crc.chance_of_a_fit * (_CHECKSUM_SHARE if with_checksum else 1)
        if self._costs is not None:  # one over the pattern's probability
            return chance * math.exp(min(self._cost(bits) + np.log1p(np.exp(-self._costs)).sum(), 100))
        return search.chance_fits or chance * min(math.comb(8 * len(self._frame), len(bits)), 1 << 100)


def syntax_search(
    frame: bytes,
    flow: Flow,
    costs: np.ndarray | None,
    sets: ParameterSets,
    settings: RepairSettings,
    report: PacketReport,
) -> Patterns:
    """The CRC only confirms what the syntax finds. Raises `UnsupportedError` where the parser cannot help."""
    if flow.codec != H264:
        raise UnsupportedError("HEVC")
    parameters, packet = read_parameters(sets), flow.as_received(frame)
    unit = packet.payload if packet else b""
    if not unit or H264.nal_type(unit) in (6, 7, 8, 24) or payloads.is_fragment(unit, H264):
        raise UnsupportedError("packets that are not one whole slice")
    start = 8 * frame.index(unit, flow.layout.payload + rtp.HEADER_SIZE)
    unit_costs = np.ones(8 * len(unit)) if costs is None else costs[start : start + 8 * len(unit)]

    def search() -> Iterator[np.ndarray]:
        deadline = time.monotonic() + settings.seconds

        def in_time() -> bool:
            report.timed_out |= time.monotonic() > deadline
            return not report.timed_out

        for units in syntax_candidates(unit, unit_costs, parameters, settings.list_size, in_time):
            for candidate in units:
                bits = start + np.flatnonzero(
                    np.unpackbits(np.frombuffer(candidate, "u1") ^ np.frombuffer(unit, "u1"))
                )
                if flow.crc and not flow.crc.syndrome(flip(frame, bits.tolist())):
                    yield bits[None]
                    return
            yield np.zeros((0, 1), int)

    return search


# Odds of a false fit under which a candidate is taken without decoding, is called repaired, is used at all.
SURE, REPAIRED, GUESSED = 2e-4, 1e-2, 1.0
_HOPELESS = 8  # packets beyond repair, for each that a long list repaired


class ErrorsSeen:
    def __init__(self) -> None:
        self._explained: Counter[int] = Counter()  # packets, by their number of wrong bits
        self._unexplained = 0

    def note(self, repair: Option | None) -> None:
        if repair:
            self._explained[len(repair.flipped_bits)] += 1
        else:
            self._unexplained += 1

    def odds_against(self, option: Option) -> float:
        """Its chance fits, times how much more often packets had more wrong bits than it has."""
        if option.weighed:
            return option.chance_fits
        weight = len(option.flipped_bits)
        heavier = self._unexplained + sum(count for bits, count in self._explained.items() if bits > weight)
        return option.chance_fits * (1 + heavier) / (1 + self._explained[weight])

    def is_worth(self, search: Search) -> bool:
        """Where long bursts prevail, a list full of chance fits costs much and repairs nothing."""
        nearly_as_heavy = sum(count for bits, count in self._explained.items() if bits >= search.weight - 1)
        return search.chance_fits < 1 or self._unexplained <= _HOPELESS * (1 + nearly_as_heavy)
