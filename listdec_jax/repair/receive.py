"""The receiver of Zhang et al. 2024, Fig. 1: from a damaged capture to playable video."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from listdec_jax import files
from listdec_jax.bitstream.h264.parameters import UnsupportedError
from listdec_jax.bitstream.parameter_sets import ParameterSets
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.errors import InputError
from listdec_jax.link import payloads, rtp
from listdec_jax.link.pcap import Capture
from listdec_jax.link.soft_bits import SoftBits
from listdec_jax.progress import progress
from listdec_jax.repair import order
from listdec_jax.repair.flow import find_flow
from listdec_jax.repair.listing import Listing, PacketReport
from listdec_jax.repair.resolve import PictureRepair
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.repair.syntax_search import syntax_search
from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.load import ScorerLike, as_scorer
from listdec_jax.video.write import ANNEX_B_SUFFIXES, check_suffix, write_video

REPORT_VERSION = 1
_COUNTS = (
    "frames",
    "other_traffic",
    "clean",
    "damaged",
    "cut_short",
    "lost",
    "late",
    "duplicate",
    "pictures",
)
_OUTCOMES = ("repaired", "guessed", "kept", "dropped")


def repair_capture(
    capture: files.PathLike,
    output: files.PathLike,
    soft: files.PathLike | None = None,
    scorer: ScorerLike | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Repairs the video in a pcap or pcapng file, and returns the report that `listdec repair --json` prints.

    `options` are the command's: search, max_errors, list_size, seconds, validate, keep_unrepaired, port.
    """
    settings = RepairSettings(options.pop("search", "soft" if soft else "crc"), **options)
    if settings.search == "soft" and not soft:
        raise InputError("--search soft needs the soft bits: give --soft")
    check_suffix(Path(output))
    files.check_outputs([output], [capture, soft])
    receiver = Receiver(Capture(Path(capture)), SoftBits(Path(soft)) if soft else None, settings)
    codec = receiver.flow.codec
    write_video(Path(output), codec, receiver.pictures(as_scorer(scorer) if scorer else None))
    if ANNEX_B_SUFFIXES.get(Path(output).suffix.lower(), codec) != codec:
        receiver.notes[f"the stream is {codec.name}, whatever the name {Path(output).name} suggests"] = None
    return receiver.report() | {"output": str(output)}


class Receiver:
    def __init__(self, capture: Capture, soft: SoftBits | None, settings: RepairSettings) -> None:
        self._capture, self._soft, self._settings = capture, soft, settings
        self.flow = find_flow(capture, settings.port)
        self.notes: dict[str, None] = {}  # an ordered set
        self._parameter_sets = ParameterSets(self.flow.codec)
        self._counts: Counter = Counter()
        self._reports: list[PacketReport] = []
        if not self.flow.has_crc:
            self.notes["the capture has no FCS, so its packets are taken as they are"] = None
        if capture.cut_off:
            self.notes["the capture is cut off; everything before the cut was used"] = None

    def pictures(self, scorer: Scorer | None) -> Iterator[tuple[list[bytes], int]]:
        """Each picture's units, and its time without the wrap."""
        lazy_scorer = functools.partial(as_scorer, scorer)
        in_order = order.in_sequence(self._slots(), self._counts)
        time = None
        with Sandbox(self.flow.codec) as sandbox:
            for slots in progress(order.by_picture(in_order, self.flow.codec), "repairing", "picture"):
                units = PictureRepair(slots, sandbox, lazy_scorer, self._settings).run()
                stamp = order.timestamp_of(slots)
                time = stamp if time is None else time + rtp.distance(stamp, time, 32)
                if units:
                    sandbox.feed(units)
                    self._counts["pictures"] += 1
                    yield units, time

    def report(self) -> dict[str, Any]:
        outcomes = Counter(report.outcome for report in self._reports)
        return {
            "format_version": REPORT_VERSION,
            "codec": self.flow.codec.name,
            "link": self.flow.link.name,
            **{name: self._counts[name] for name in _COUNTS},
            **{name: outcomes[name] for name in _OUTCOMES},
            "cut_off": self._capture.cut_off,
            "notes": list(self.notes),
            "packets": [dataclasses.asdict(report) for report in self._reports],
        }

    def _slots(self) -> Iterator[order.Slot]:
        flow = self.flow
        for number, (link_type, frame, whole) in enumerate(self._capture, 1):
            slot, kind = None, "other_traffic"
            if link_type == flow.link.pcap_type and flow.resembles(frame):
                if not whole:
                    kind = "cut_short"
                elif flow.has_crc and flow.link.crc.syndrome(frame):
                    slot = self._damaged(number, frame)
                    kind = "damaged" if slot else kind
                elif flow.owns(frame) and (packet := flow.packet(frame)):
                    slot, kind = order.Slot(packet), "clean"
            self._counts.update(("frames", kind))
            if slot and not slot.unrepaired:
                known = slot.options[0].packet if slot.options else slot.packet
                self._parameter_sets.note(payloads.whole_units(known.payload, flow.codec))
            if slot:
                yield slot

    def _damaged(self, number: int, frame: bytes) -> order.Slot | None:
        """None if the frame turns out to be another flow's."""
        costs = self._soft.costs(number, frame) if self._soft else None
        listing = Listing(
            frame, self.flow, costs, self._settings, PacketReport(number, self._settings.search)
        )
        searches = listing.crc_searches()
        if self._settings.search == "syntax":
            try:
                searches = [syntax_search(frame, self.flow, costs, self._parameter_sets, self._settings)]
            except UnsupportedError as tool:
                listing.report.search = "crc" if costs is None else "soft"
                self.notes[f"the syntax search cannot handle {tool}, so CRC lists were used there"] = None
        tiers = listing.tiers(searches)
        options = next(tiers, [])
        packet = self.flow.as_received(frame) or (options[0].packet if options else None)
        if not packet or (listing.belongs_elsewhere and not options):
            return None
        self._reports.append(listing.report)
        return order.Slot(packet, listing.report, options, tiers)
