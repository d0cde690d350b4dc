"""The receiver of Zhang et al. 2024, Fig. 1: from a damaged capture to playable video."""

import collections
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from listdec_jax import files
from listdec_jax.bitstream.h264.parameters import UnsupportedError
from listdec_jax.bitstream.parameter_sets import ParameterSets, is_sequence_set
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.errors import InputError
from listdec_jax.link import payloads
from listdec_jax.link.links import LinkFrame
from listdec_jax.link.pcap import Capture
from listdec_jax.link.sdp import Format, read_sdp
from listdec_jax.link.soft_bits import SoftBits
from listdec_jax.progress import progress
from listdec_jax.repair import risk
from listdec_jax.repair.flow import Flow
from listdec_jax.repair.grouping import by_picture
from listdec_jax.repair.intake import Intake
from listdec_jax.repair.listing import Listing, PacketReport
from listdec_jax.repair.picture import Picture
from listdec_jax.repair.resolve import Resolver
from listdec_jax.repair.runs import Slot
from listdec_jax.repair.sequence import Sequencer
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.repair.syntax_search import syntax_search
from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.load import ScorerLike, as_scorer
from listdec_jax.video.timeline import Stamp
from listdec_jax.video.write import ANNEX_B_SUFFIXES, check_suffix, write_annex_b, write_mp4

REPORT_VERSION = 1
_COUNTS = ("clean", "damaged", "cut_short", "lost", "late", "duplicate", "restarts", "pictures")
_OUTCOMES = ("repaired", "guessed", "kept", "dropped")
_LIVE_REPORTS = 4096  # the latest; the totals count all
_NO_SETS = "the parameter sets (SPS, PPS) are missing; give their SDP with --sdp, or capture from the start"


def repair_capture(
    capture: files.PathLike,
    output: files.PathLike,
    soft: files.PathLike | None = None,
    scorer: ScorerLike | None = None,
    sdp: files.PathLike | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Repairs the video in a capture, and returns the report that `listdec repair --json` prints.

    "-" is standard input or output. `options` are the command's: search, max_errors, max_candidates,
    list_size, seconds, validate, keep_unrepaired, port, ssrc, codec.
    """
    settings, target = (
        RepairSettings(options.pop("search", "soft" if soft else "crc"), **options),
        Path(output),
    )
    if settings.search == "soft" and not soft:
        raise InputError("--search soft needs the soft bits: give --soft")
    check_suffix(target)
    files.check_outputs([output] if str(output) != files.STANDARD_STREAM else [], [capture, soft, sdp])
    chosen = None if scorer is None else as_scorer(scorer)
    receiver = Receiver(
        Capture(Path(capture)), SoftBits(Path(soft)) if soft else None, settings, read_sdp(sdp) if sdp else []
    )
    codec = receiver.codec
    if target.suffix.lower() == ".mp4":
        shown: list[tuple[int, bool]] = []
        notes = write_mp4(
            target, codec, receiver.pictures(chosen, shown), shown, receiver.why_nothing_decodes
        )
        receiver.notes |= dict.fromkeys(notes)
    else:
        write_annex_b(target, (units for units, _ in receiver.pictures(chosen)))
    if ANNEX_B_SUFFIXES.get(target.suffix.lower(), codec) != codec:
        receiver.notes[f"the stream is {codec.name}, whatever the name {target.name} suggests"] = None
    return receiver.report() | {"output": str(output)}


class Receiver:
    def __init__(
        self,
        capture: Capture,
        soft: SoftBits | None,
        settings: RepairSettings,
        formats: list[Format] | None = None,
    ) -> None:
        self._capture, self._soft, self._settings = capture, soft, settings
        self._intake = Intake(capture, formats or [], settings)
        self._video, self.codec = self._intake.video, self._intake.video.codec
        self.notes: dict[str, None] = {}  # an ordered set
        self._parameter_sets = ParameterSets(self.codec)
        self._parameter_sets.note(self._video.described_sets)
        self._errors = risk.ErrorsSeen()
        self._counts: collections.Counter[str] = collections.Counter()
        self._reports: collections.deque[tuple[PacketReport, int]] = collections.deque()

    def pictures(
        self, scorer: Scorer | None, shown: list[tuple[int, bool]] | None = None
    ) -> Iterator[tuple[list[bytes], Stamp]]:
        """Each picture's units and time. `shown` is the sandbox's."""
        in_order = Sequencer(self._counts, self._capture.is_live)(self._slots())
        with Sandbox(self.codec, shown=shown) as sandbox:
            lazy_scorer, keep, intact = (
                functools.partial(as_scorer, scorer),
                self._settings.keep_unrepaired,
                False,
            )
            for packets in progress(by_picture(in_order, self.codec), "repairing", "picture"):
                slots = packets.slots
                self._counts["restarts"] += any(slot.restarts for slot in slots)
                picture = Picture(packets, self.codec, keep, self._preamble(slots), intact)
                units = Resolver(picture, sandbox, lazy_scorer, self._settings, self._errors).run()
                intact = picture.intact
                if units:
                    sandbox.feed(units)
                    if not intact:
                        sandbox.paint_holes()
                    self._counts["pictures"] += 1
                    self._counts["key pictures"] += self.codec.is_random_access(units)
                    timed = next((slot for slot in reversed(slots) if slot.trusted), slots[-1])
                    yield units, Stamp(timed.packet.timestamp, timed.trusted, self._counts["restarts"])
            self._counts["decoded"] = sandbox.finish()
        if not self._counts["decoded"]:
            # What damage did is reported, and what no repair could have helped is an error.
            if (
                not self._video.has_sets
                and not self._counts["damaged"] + self._counts["cut_short"]
                and not self._settings.codec
            ):
                raise InputError(f"{self._capture.path}: {self.why_nothing_decodes()}")
            self.notes[self.why_nothing_decodes()] = None

    def why_nothing_decodes(self) -> str:
        counts = self._counts
        causes = {
            "the capture's snap length cut the packets short": counts["cut_short"],
            _NO_SETS: not self._video.has_sets,
            "no key frame arrived whole": not counts["key pictures"],
            "the parameter sets or the key frames are damaged": counts["damaged"] + counts["lost"],
            "the parameter sets do not fit the slices, or these are encrypted": True,
        }
        return f"nothing decodes as {self.codec.name}: " + next(
            cause for cause, holds in causes.items() if holds
        )

    def report(self) -> dict[str, Any]:
        counts, streams = self._counts, self._video.listing()
        outcomes = collections.Counter(report.outcome for report, _ in self._reports)
        return {
            "format_version": REPORT_VERSION,
            "codec": self.codec.name,
            "link": self._video.streams[0].link.name,
            "streams": streams,
            "frames": self._intake.frame_count,
            "other_traffic": self._intake.frame_count
            - counts["clean"]
            - counts["damaged"]
            - counts["cut_short"],
            **{name: counts[name] for name in (*_COUNTS, "decoded")},
            **{name: counts[name] + outcomes[name] for name in _OUTCOMES},
            "cut_off": self._capture.cut_off,
            "notes": [*self._warnings(streams), *self.notes],
            "packets": [_as_json(report, offset) for report, offset in self._reports],
        }

    def _warnings(self, streams: list[dict[str, Any]]) -> list[str]:
        counts, stream = self._counts, self._video.streams[0]
        undecoded, fragments = (
            counts["pictures"] - counts["decoded"],
            self._intake.survey.refused["UDP in IP fragments"],
        )
        checked_by = (
            "only UDP checksums can show damage"
            if stream.has_checksum
            else "its packets are taken as they are"
        )
        warnings = {
            f"the capture has no FCS, so {checked_by}": not (stream.link.keeps_crc or stream.fcs_trailers),
            "the capture is cut off; everything before the cut was used": self._capture.cut_off,
            "there is other video; choose it with --ssrc or --port": any(
                s["content"] in ("hevc", "h264") and not s["chosen"] for s in streams
            ),
            "the parameter sets were taken from the SDP": counts["sets from the SDP"],
            f"{undecoded} of {counts['pictures']} pictures give no frame": counts["decoded"]
            and undecoded > 0,
            f"{fragments} IP fragments were not put together": fragments and counts["lost"],
            "--seconds cut some work short, so a faster machine may give another result": counts["timed out"]
            or any(r.timed_out for r, _ in self._reports),
        }
        return [text for text, holds in warnings.items() if holds]

    def _preamble(self, slots: list[Slot]) -> list[bytes]:
        starts = (unit for slot in slots for unit in payloads.unit_starts(slot.packet.payload, self.codec))
        if (
            self._counts["pictures"]
            or not self._video.described_sets
            or any(is_sequence_set(unit, self.codec) for unit in starts)
        ):
            return []
        self._counts["sets from the SDP"] = 1
        return list(self._video.described_sets)

    def _slots(self) -> Iterator[Slot]:
        for frame in self._intake:
            kind, packets, flow, data = self._video.read(frame)
            slots = self._damaged(frame, flow, data) if flow else list(map(Slot, packets))
            self._counts[kind] += bool(slots) or not flow
            for slot in slots:
                known = slot.options[0].packet if slot.options else slot.packet
                if known.payload and (slot.trusted or known is not slot.packet):
                    self._parameter_sets.note(payloads.whole_units(known.payload, self.codec))
                yield slot

    def _damaged(self, frame: LinkFrame, flow: Flow, data: bytes) -> list[Slot]:
        """Empty if the frame is another stream's. Lists full of chance fits wait for their picture."""
        costs = self._soft.costs(frame.number, data) if self._soft else None
        listing = Listing(
            data, flow, costs, self._settings, PacketReport(frame.number, self._settings.search)
        )
        if self._settings.search == "syntax" and flow.crc:
            try:
                listing.search_only(syntax_search(data, flow, costs, self._parameter_sets, self._settings))
            except UnsupportedError as tool:
                listing.report.search = "crc" if costs is None else "soft"
                self.notes[f"the syntax search cannot handle {tool}, so CRC lists were used there"] = None
        listing.advance(lambda search: search.chance_fits < 1)
        options = listing.options
        packet = flow.as_received(data) or (options[0].packet if options else None)
        if not packet or (listing.belongs_elsewhere and not options):
            return []
        self._keep(listing.report, 8 * frame.offset)
        if len(options) == 1 and (odds := self._errors.odds_against(options[0])) < risk.SURE:
            self._errors.note(options[0])
            listing.report.settle("repaired", options[0], "only candidate", odds)
            return [Slot(options[0].packet, listing)]
        return [Slot(packet, listing, trusted=False)]

    def _keep(self, report: PacketReport, offset: int) -> None:
        self._reports.append((report, offset))
        if self._capture.is_live and len(self._reports) > _LIVE_REPORTS:
            oldest, _ = self._reports.popleft()
            self._counts.update({oldest.outcome: oldest.outcome in _OUTCOMES, "timed out": oldest.timed_out})


def _as_json(report: PacketReport, offset: int) -> dict[str, Any]:
    """With bits counted from the start of the captured record, radiotap included."""
    return dataclasses.asdict(report) | {
        "flipped_bits": report.flipped_bits and [offset + bit for bit in report.flipped_bits]
    }
