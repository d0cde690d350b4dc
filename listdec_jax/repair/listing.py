"""One damaged frame's candidates: listed, filtered, and handed out in tiers of about equal likelihood."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from listdec_jax.candidates import syndrome
from listdec_jax.candidates.checksum import ChecksumFilter
from listdec_jax.candidates.flips import flip
from listdec_jax.candidates.soft import weak_bit_patterns
from listdec_jax.link.rtp import RtpPacket
from listdec_jax.repair.flow import Flow
from listdec_jax.repair.settings import MAX_CANDIDATES, MAX_FRAME_BYTES, MAX_LISTED, RepairSettings

_TIER_NATS = 2.0  # soft bits that favour one candidate by more than this decide without the scorer

Search = Callable[[], Iterable[np.ndarray]]  # gives (K, W) patterns that fit the CRC; -1 is no flip


class Option(NamedTuple):
    packet: RtpPacket
    flipped_bits: list[int]


@dataclass
class PacketReport:
    """What became of one damaged frame; docs/repair.md explains the fields."""

    frame: int
    search: str
    sequence: int | None = None
    after_crc: int = 0
    after_checksum: int = 0
    after_headers: int = 0
    after_decoding: int | None = None
    limit_reached: bool = False
    outcome: str = "unrepaired"
    chosen_by: str | None = None
    flipped_bits: list[int] | None = None


class Listing:
    def __init__(
        self,
        frame: bytes,
        flow: Flow,
        costs: np.ndarray | None,
        settings: RepairSettings,
        report: PacketReport,
    ) -> None:
        self.report, self.belongs_elsewhere = report, False
        self._frame, self._flow, self._costs, self._settings = frame, flow, costs, settings
        self._seconds_left = settings.seconds
        self._seen: set[tuple[int, ...]] = set()

    def crc_searches(self) -> list[Search]:
        """Fewest wrong bits first. With soft bits all weights compete, after the weakest bits if so asked."""
        if len(self._frame) > MAX_FRAME_BYTES or not self._settings.max_errors:
            return []
        crc, frame, costs = self._flow.link.crc, self._frame, self._costs

        def of_weights(*weights: int) -> Search:
            return lambda: (
                found
                for w in weights
                for found in syndrome.patterns(crc.bit_syndromes(len(frame)), crc.syndrome(frame), w)
            )

        weights = range(1, self._settings.max_errors + 1)
        if costs is None:
            return [of_weights(weight) for weight in weights]

        def weakest() -> list[np.ndarray]:
            return [weak_bit_patterns(crc.bit_syndromes(len(frame)), crc.syndrome(frame), costs, crc.width)]

        return [of_weights(*weights)] if self._settings.search == "crc" else [weakest, of_weights(*weights)]

    def tiers(self, searches: list[Search]) -> Iterator[list[Option]]:
        """A search runs only when the tiers before it have been turned down."""
        for search in searches:
            options = self._options(self._filtered(search))
            while options:
                limit = self._cost(options[0].flipped_bits) + _TIER_NATS
                size = sum(self._cost(option.flipped_bits) <= limit for option in options)
                yield options[:size]
                options = options[size:]

    def _cost(self, bits: list[int]) -> float:
        return 0.0 if self._costs is None else float(self._costs[bits].sum())

    def _filtered(self, search: Search) -> list[list[int]]:
        """The likeliest patterns that fit the CRC and the UDP checksum, within the limits."""
        report, start, kept = self.report, time.monotonic(), []
        end = self._flow.agreed_end(self._frame) if self._flow.has_checksum else None
        checksum = ChecksumFilter(self._frame, self._flow.layout, end) if end else None
        for patterns in [] if report.limit_reached else search():
            report.after_crc += len(patterns)
            patterns = checksum(patterns) if checksum else patterns
            report.after_checksum += len(patterns)
            kept += [sorted(bit for bit in pattern if bit >= 0) for pattern in patterns.tolist()]
            if (
                len(kept) > 100 * MAX_CANDIDATES
                or report.after_crc > MAX_LISTED
                or time.monotonic() - start > self._seconds_left
            ):
                report.limit_reached = True
                break
        self._seconds_left -= time.monotonic() - start
        # Without soft bits, errors that lie close together come first: real channels have bursts.
        return sorted(kept, key=lambda bits: (self._cost(bits), bits[-1] - bits[0] > 64, bits))

    def _options(self, patterns: list[list[int]]) -> list[Option]:
        options: list[Option] = []
        for bits in patterns:
            if len(options) == MAX_CANDIDATES:
                self.report.limit_reached = True
                break
            frame = flip(self._frame, bits)
            if tuple(bits) not in self._seen and (packet := self._flow.sensible_packet(frame)):
                options.append(Option(packet, bits))
            self.belongs_elsewhere |= (
                len(patterns) == 1 and self._flow.layout.is_sound(frame) and not self._flow.owns(frame)
            )
            self._seen.add(tuple(bits))
        self.report.after_headers += len(options)
        return options
