"""What the receiver counts, and the report that it makes of that."""

import collections
import dataclasses
from typing import Any

from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.link.transports import FRAGMENTS
from listdec_jax.repair.candidate_list import PacketReport
from listdec_jax.repair.demux.reader import Intake

REPORT_VERSION = 1
_FRAMES = ("clean", "damaged", "cut_short")
_COUNTS = (*_FRAMES, "lost", "late", "duplicate", "restarts", "pictures", "decoded", "scorer_calls")
_OUTCOMES = ("repaired", "guessed", "kept", "dropped")
_LIVE_REPORTS = 4096  # the latest; the totals count all
_NO_SETS = "the parameter sets (SPS, PPS) are missing; give their SDP with --sdp, or capture from the start"


class Tally:
    def __init__(self, intake: Intake) -> None:
        self._intake, self._video = intake, intake.video
        self.counts: collections.Counter[str] = collections.Counter()
        self._packets: collections.deque[tuple[PacketReport, int]] = collections.deque()
        self._forgotten: collections.Counter[str] = collections.Counter()
        self._notes: dict[str, None] = {}  # an ordered set

    def note(self, *notes: str) -> None:
        self._notes |= dict.fromkeys(notes)

    def add(self, packet: PacketReport, offset: int) -> None:
        """`offset` bytes came before its frame in the captured record."""
        self._packets.append((packet, offset))
        if self._intake.capture.is_live and len(self._packets) > _LIVE_REPORTS:
            self._forgotten += _totals_of(self._packets.popleft()[0])

    def report(self) -> dict[str, Any]:
        counts, frames, streams = self.counts, self._intake.frame_count, self._video.listing()
        totals = sum((_totals_of(packet) for packet, _ in self._packets), self._forgotten)
        return {
            "format_version": REPORT_VERSION,
            "codec": self._video.codec.name,
            "link": self._video.streams[0].link.name,
            "streams": streams,
            "frames": frames,
            "other_traffic": frames - sum(counts[kind] for kind in _FRAMES),
            **{name: counts[name] for name in _COUNTS},
            **{name: totals[name] for name in _OUTCOMES},
            "cut_off": self._intake.capture.cut_off,
            "notes": [*self._warnings(streams, totals), *self._notes],
            "packets": [_as_json(packet, offset) for packet, offset in self._packets],
        }

    def why_nothing_decodes(self) -> str:
        counts = self.counts
        causes = {
            "the capture's snap length cut the packets short": counts["cut_short"],
            _NO_SETS: not self._video.has_sets,
            "no key frame arrived whole": not counts["key pictures"],
            "the parameter sets or the key frames are damaged": counts["damaged"] + counts["lost"],
            "the parameter sets do not fit the slices, or these are encrypted": True,
        }
        cause = next(cause for cause, holds in causes.items() if holds)
        return f"nothing decodes as {self._video.codec.name}: {cause}"

    def _warnings(self, streams: list[dict[str, Any]], totals: collections.Counter[str]) -> list[str]:
        counts, stream = self.counts, self._video.streams[0]
        without_frame = counts["pictures"] - counts["decoded"]
        fragments = self._video.survey.refused[FRAGMENTS]
        unchecked = "only checksums show damage" if stream.has_checksum else "packets are taken as they are"
        other_video = any(other["content"] in CODECS and not other["chosen"] for other in streams)
        unsure = counts["lost"] + totals["guessed"] + totals["kept"] + totals["dropped"]
        warnings = {
            f"the capture has no FCS, so {unchecked}": not (stream.link.keeps_crc or stream.fcs_trailers),
            "the capture is cut off; everything before the cut was used": self._intake.capture.cut_off,
            "there is other video; choose it with --ssrc or --port": other_video,
            "--seconds cut some work short, so a faster machine may give another result": totals["timed out"],
            f"{fragments} IP fragments were not put together": fragments and counts["lost"],
            f"the video may show damage; packets lost, or not repaired for sure: {unsure}": unsure,
            f"{without_frame} of {counts['pictures']} pictures give no frame": counts["decoded"]
            and without_frame,
            self.why_nothing_decodes(): not counts["decoded"],
        }
        return [text for text, holds in warnings.items() if holds]


def _totals_of(packet: PacketReport) -> collections.Counter[str]:
    return collections.Counter({packet.outcome: 1, "timed out": packet.timed_out})


def _as_json(packet: PacketReport, offset: int) -> dict[str, Any]:
    bits = packet.flipped_bits and [8 * offset + bit for bit in packet.flipped_bits]
    return dataclasses.asdict(packet) | {"flipped_bits": bits}
