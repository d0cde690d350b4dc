"""The receiver statistics, and the JSON report that is made of them. docs/repair.md explains its fields."""

import dataclasses
from collections import Counter, deque
from collections.abc import Iterator
from typing import Any

from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.link.transports import FRAGMENTS
from listdec_jax.repair.demux.reader import Demuxer
from listdec_jax.repair.demux.streams import NO_CHECKSUM

REPORT_VERSION = 1
_VIDEO_KINDS = ("clean", "damaged", "cut_short")  # of link frames; all the rest are other traffic
_COUNTS = (*_VIDEO_KINDS, "lost", "late", "duplicate", "restarts", "pictures", "decoded", "scorer_calls")
_OUTCOMES = ("repaired", "guessed", "kept", "dropped")
_LIVE_REPORTS = 4096  # a live capture keeps only this many packet reports, so that its memory stays flat


@dataclasses.dataclass
class PacketReport:
    """Records what became of one damaged packet. It is one entry of the report's `packets`."""

    frame: int  # the number of its link frame, from 1
    search: str
    sequence: int | None = None
    # How many candidates were left after each filter.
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

    def settle(self, outcome: str, flipped_bits: list[int], chosen_by: str, odds: float) -> None:
        """Records the candidate that was used. `odds` are those that it is a false positive."""
        self.outcome = outcome
        self.flipped_bits = flipped_bits
        self.chosen_by = chosen_by
        self.risk = odds / (1 + odds)


class ReceiverStatistics:
    """Collects the counts, packet reports and notes of one repair.

    Each step of the receiver adds to `counts` itself, under the name that the count has in the report.
    """

    def __init__(self, demuxer: Demuxer) -> None:
        self.counts: Counter[str] = Counter()
        self._demuxer = demuxer
        self._video = demuxer.video
        self._packets: deque[tuple[PacketReport, int]] = deque()
        self._forgotten_totals: Counter[str] = Counter()
        self._notes: dict[str, None] = {}  # an ordered set

    def note(self, *notes: str) -> None:
        """Adds notes for the user. The report gives each of them once."""
        self._notes |= dict.fromkeys(notes)

    def add(self, packet: PacketReport, offset: int) -> None:
        """Adds the report of a damaged packet, which later steps go on filling in.

        `offset` is the number of bytes that the capture put before its link frame, such as radiotap's.
        """
        self._packets.append((packet, offset))
        if self._demuxer.capture.is_live and len(self._packets) > _LIVE_REPORTS:
            oldest, _ = self._packets.popleft()
            self._forgotten_totals += _totals_of(oldest)

    def report(self) -> dict[str, Any]:
        """Returns the JSON report of everything so far."""
        link_frames = self._demuxer.link_frame_count
        streams = self._video.describe_streams()
        totals = sum((_totals_of(packet) for packet, _ in self._packets), self._forgotten_totals)
        return {
            "format_version": REPORT_VERSION,
            "codec": self._video.codec.name,
            "link": self._video.streams[0].link.name,
            "streams": streams,
            "frames": link_frames,
            "other_traffic": link_frames - sum(self.counts[kind] for kind in _VIDEO_KINDS),
            **{name: self.counts[name] for name in _COUNTS},
            **{name: totals[name] for name in _OUTCOMES},
            "cut_off": self._demuxer.capture.cut_off,
            "notes": [*self._warnings(streams, totals), *self._notes],
            "packets": [_as_json(packet, offset) for packet, offset in self._packets],
        }

    def why_nothing_decodes(self) -> str:
        """Returns a message that names the likeliest cause of an output without pictures."""
        if self.counts["cut_short"]:
            cause = "the capture's snap length cut the packets short"
        elif not self._video.has_parameter_sets:
            cause = (
                "the parameter sets (SPS, PPS) are missing; "
                "give their SDP with --sdp, or capture from the start"
            )
        elif not self.counts["key pictures"]:
            cause = "no key frame arrived whole"
        elif self.counts["damaged"] or self.counts["lost"]:
            cause = "the parameter sets or the key frames are damaged"
        else:
            cause = "the parameter sets do not fit the slices, or these are encrypted"
        return f"nothing decodes as {self._video.codec.name}: {cause}"

    def _warnings(self, streams: list[dict[str, Any]], totals: Counter[str]) -> Iterator[str]:
        """Yields the notes that follow from the counts."""
        counts = self.counts
        stream = self._video.streams[0]
        if not stream.has_crc:
            effect = "only checksums show damage" if stream.has_checksum else "packets are taken as they are"
            yield f"the capture has no FCS, so {effect}"
        if self._demuxer.capture.cut_off:
            yield "the capture is cut off; everything before the cut was used"
        if any(other["content"] in CODECS and not other["chosen"] for other in streams):
            yield "there is other video; choose it with --ssrc or --port"
        if resent := sum(rtx.counts["payloads"] for rtx in self._video.retransmissions):
            yield f"{resent} packets were sent again by RTX (RFC 4588); those that came clean were used"
        habits = {habit for ours in self._video.streams for habit in ours.habits[self._video.codec]}
        habits.discard(NO_CHECKSUM)  # IPv4 allows that
        if habits and counts["damaged"]:
            yield f"the sender's clean packets show {', '.join(sorted(habits))}, so candidates may too"
        if totals["timed out"]:
            yield "--seconds cut some work short, so a faster machine may give another result"

        fragments = self._video.probe.unsupported[FRAGMENTS]
        if fragments and counts["lost"]:
            yield f"{fragments} IP fragments were not put together"
        unsure = counts["lost"] + totals["guessed"] + totals["kept"] + totals["dropped"]
        if unsure:
            yield f"the video may show damage; packets lost, or not repaired for sure: {unsure}"
        undecoded = counts["pictures"] - counts["decoded"]
        if not counts["decoded"]:
            yield self.why_nothing_decodes()
        elif undecoded > 0:
            yield f"{undecoded} of {counts['pictures']} pictures give no frame"


def _totals_of(packet: PacketReport) -> Counter[str]:
    """Returns what one packet adds to the report's totals."""
    return Counter({packet.outcome: 1, "timed out": packet.timed_out})


def _as_json(packet: PacketReport, offset: int) -> dict[str, Any]:
    """Returns a packet's entry, in which bits count from the start of the captured record."""
    entry = dataclasses.asdict(packet)
    if packet.flipped_bits:
        entry["flipped_bits"] = [8 * offset + bit for bit in packet.flipped_bits]
    return entry
