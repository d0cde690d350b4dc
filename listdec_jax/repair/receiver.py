"""The receiver of Zhang et al. 2024, Fig. 1: from a damaged capture to playable video."""

from collections.abc import Iterator, Sequence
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
from listdec_jax.repair import candidate_list
from listdec_jax.repair.access_units import Picture, by_picture
from listdec_jax.repair.candidate_list import Listing, PacketReport, syntax_search
from listdec_jax.repair.demux.classify import Flow, sort_frame
from listdec_jax.repair.demux.reader import Intake
from listdec_jax.repair.jitter_buffer import Sequencer, Slot
from listdec_jax.repair.report import Tally
from listdec_jax.repair.resolver import Resolver
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.load import ScorerLike, as_scorer
from listdec_jax.video.timeline import Stamp
from listdec_jax.video.write import ANNEX_B_SUFFIXES, check_suffix, write_annex_b, write_mp4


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
    settings = RepairSettings(options.pop("search", "soft" if soft else "crc"), **options)
    if settings.search == "soft" and not soft:
        raise InputError("--search soft needs the soft bits: give --soft")
    check_suffix(target := Path(output))
    files.check_outputs([output] if str(output) != files.STANDARD_STREAM else [], [capture, soft, sdp])
    chosen = None if scorer is None else as_scorer(scorer)
    windows_before = chosen and chosen.window_count
    soft_bits, formats = SoftBits(Path(soft)) if soft else None, read_sdp(sdp) if sdp else []
    receiver = Receiver(Capture(Path(capture)), soft_bits, settings, formats)
    codec, tally = receiver.codec, receiver.tally
    if target.suffix.lower() == ".mp4":
        shown: list[tuple[int, bool]] = []
        pictures = receiver.pictures(chosen, shown)
        tally.note(*write_mp4(target, codec, pictures, shown, tally.why_nothing_decodes))
    else:
        write_annex_b(target, (units for units, _ in receiver.pictures(chosen)))
    if ANNEX_B_SUFFIXES.get(target.suffix.lower(), codec) != codec:
        tally.note(f"the stream is {codec.name}, whatever the name {target.name} suggests")
    report = tally.report() | {"output": str(output)}
    if chosen and chosen.window_count and windows_before:
        report |= (chosen.window_count - windows_before).as_json()
    return report


class Receiver:
    def __init__(
        self,
        capture: Capture,
        soft: SoftBits | None,
        settings: RepairSettings,
        formats: Sequence[Format] = (),
    ) -> None:
        self._capture, self._soft, self._settings = capture, soft, settings
        self._intake = Intake(capture, formats, settings)
        self._video, self.tally = self._intake.video, Tally(self._intake)
        self.codec = self._video.codec
        self._parameter_sets = ParameterSets(self.codec)
        self._parameter_sets.note(self._video.described_sets)
        self._errors = candidate_list.ErrorsSeen()

    def pictures(
        self, scorer: Scorer | None, shown: list[tuple[int, bool]] | None = None
    ) -> Iterator[tuple[list[bytes], Stamp]]:
        """Each picture's units and time. `shown` is the sandbox's."""
        counts, settings = self.tally.counts, self._settings
        in_order, intact = Sequencer(counts, self._capture.is_live)(self._slots()), False

        def lazy_scorer() -> Scorer:
            counts["scorer_calls"] += 1
            return as_scorer(scorer)

        with Sandbox(self.codec, shown=shown) as sandbox:
            for packets in progress(by_picture(in_order, self.codec), "repairing", "picture"):
                slots, preamble = packets.slots, self._preamble(packets.slots)
                picture = Picture(packets, self.codec, settings.keep_unrepaired, preamble, intact)
                units = Resolver(picture, sandbox, lazy_scorer, settings, self._errors).run()
                intact = picture.intact
                counts["restarts"] += any(slot.restarts for slot in slots)
                if not units:
                    continue
                sandbox.feed(units)
                if not intact:
                    sandbox.paint_holes()
                counts.update({"pictures": 1, "key pictures": self.codec.is_random_access(units)})
                timed = next((slot for slot in reversed(slots) if slot.trusted), slots[-1])
                yield units, Stamp(timed.packet.timestamp, timed.trusted, counts["restarts"])
            counts["decoded"] = sandbox.finish()
        # What damage did is reported. What no repair could have helped is an error, unless the user insists.
        if not (counts["decoded"] or counts["damaged"] or counts["cut_short"] or settings.codec):
            raise InputError(f"{self._capture.path}: {self.tally.why_nothing_decodes()}")

    def _preamble(self, slots: list[Slot]) -> list[bytes]:
        """The SDP's parameter sets, for a first picture that has none."""
        if self.tally.counts["pictures"] or not (sets := self._video.described_sets):
            return []
        starts = (unit for slot in slots for unit in payloads.unit_starts(slot.packet.payload, self.codec))
        if any(is_sequence_set(unit, self.codec) for unit in starts):
            return []
        self.tally.note("the parameter sets were taken from the SDP")
        return list(sets)

    def _slots(self) -> Iterator[Slot]:
        for frame in self._intake:
            kind, packets, flow, data = sort_frame(frame, self._video)
            slots = self._damaged(frame, flow, data) if flow else list(map(Slot, packets))
            self.tally.counts[kind] += bool(slots) or not flow
            for slot in slots:
                known = slot.options[0].packet if slot.options else slot.packet
                if known.payload and (slot.trusted or slot.options):
                    self._parameter_sets.note(payloads.whole_units(known.payload, self.codec))
                yield slot

    def _damaged(self, frame: LinkFrame, flow: Flow, data: bytes) -> list[Slot]:
        """Empty if the frame is another stream's. Lists full of chance fits wait for their picture."""
        costs = self._soft.costs(frame.number, data) if self._soft else None
        report = PacketReport(frame.number, self._settings.search)
        listing = Listing(data, flow, costs, self._settings, report)
        if report.search == "syntax" and flow.crc:
            try:
                patterns = syntax_search(data, flow, costs, self._parameter_sets, self._settings, report)
                listing.search_only(patterns)
            except UnsupportedError as tool:
                report.search = "crc" if costs is None else "soft"
                self.tally.note(f"the syntax search cannot handle {tool}, so CRC lists were used there")
        listing.advance(lambda search: search.chance_fits < 1)
        options = listing.options
        packet = flow.as_received(data) or (options[0].packet if options else None)
        if not packet or (listing.belongs_elsewhere and not options):
            return []
        self.tally.add(report, frame.offset)
        if len(options) == 1 and (odds := self._errors.odds_against(options[0])) < candidate_list.SURE:
            self._errors.note(options[0])
            report.settle("repaired", options[0], "only candidate", odds)
            return [Slot(options[0].packet, listing)]
        return [Slot(packet, listing, trusted=False)]
