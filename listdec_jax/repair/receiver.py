"""The receiver, which takes each packet of a capture on this way (Zhang et al. 2024, Fig. 1).

1. Demultiplex (`demux.reader`): find the video stream, and read the capture's link frames.
2. Classify (`demux.classify`): a link frame is clean, damaged, cut short, or other traffic.
3. List (`candidate_list`): find the packets that a damaged link frame may have been. A lone candidate
   that cannot be a false positive is taken at once. Any other damaged packet travels on as doubtful.
4. Reorder (`jitter_buffer`): put the packets in the order in which they were sent.
5. Assemble (`access_units`): group them into access units, one for each picture.
6. Resolve (`resolver`): decode the candidates of the doubtful packets, and keep those that are valid.
   If several are, the scorer chooses (`select`).
7. Deliver: feed the access unit to the decoder, where later ones refer to it, and write it out.

Every step counts what it did in the receiver statistics (`report`). `Receiver.access_units` is the main
loop. The steps are generators, so a live capture flows through them as it comes.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from listdec_jax.bitstream.h264.parameters import UnsupportedError
from listdec_jax.bitstream.parameter_sets import ParameterSets, is_sequence_set
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.errors import InputError
from listdec_jax.link import payloads
from listdec_jax.link.links import LinkFrame
from listdec_jax.link.pcap import Capture
from listdec_jax.link.sdp import Format, read_sdp
from listdec_jax.link.soft_bits import SoftBits
from listdec_jax.output.progress import progress
from listdec_jax.repair.access_units import AccessUnit, Draft, assemble
from listdec_jax.repair.candidate_list import SURE_ODDS, CandidateList, ErrorHistory
from listdec_jax.repair.demux.classify import Flow, classify
from listdec_jax.repair.demux.reader import Demuxer
from listdec_jax.repair.jitter_buffer import BufferedPacket, JitterBuffer
from listdec_jax.repair.report import PacketReport, ReceiverStatistics
from listdec_jax.repair.resolver import Resolver
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.load import ScorerLike, as_scorer
from listdec_jax.storage import files
from listdec_jax.video.timeline import Stamp
from listdec_jax.video.write import ANNEX_B_SUFFIXES, check_suffix, count_frames, write_annex_b, write_mp4


def repair_capture(
    capture: files.PathLike,
    output: files.PathLike,
    soft: files.PathLike | None = None,
    scorer: ScorerLike | None = None,
    sdp: files.PathLike | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Repairs the video in a capture, and writes it to a file.

    Args:
      capture: A pcap or pcapng file, or "-" for standard input.
      output: An Annex B or MP4 file, by its suffix, or "-" for Annex B on standard output.
      soft: The capture's soft bits, as `transmit` saves them.
      scorer: Anything that `load_scorer` takes. By default the shipped scorer is loaded when it is needed.
      sdp: A session description, for a stream whose packets lack the parameter sets.
      **options: Those of `listdec repair`: search, max_errors, max_candidates, list_size, seconds,
        validate, keep_unrepaired, port, ssrc and codec. `RepairSettings` explains them.

    Returns:
      The report that `listdec repair --json` prints; docs/repair.md explains its fields.
    """
    options.setdefault("search", "soft" if soft else "crc")
    settings = RepairSettings(**options)
    if settings.search == "soft" and not soft:
        raise InputError("--search soft needs the soft bits: give --soft")
    check_suffix(Path(output))
    if str(output) != files.STANDARD_STREAM:
        files.check_outputs([output], [capture, soft, sdp])

    loaded_scorer = None if scorer is None else as_scorer(scorer)
    # The caller's scorer may have been used before, and only this repair's windows belong in the report.
    windows_before = loaded_scorer.window_count if loaded_scorer else None
    soft_bits = SoftBits(Path(soft)) if soft else None
    formats = read_sdp(sdp) if sdp else []
    receiver = Receiver(Capture(Path(capture)), soft_bits, settings, formats)
    _write_video(Path(output), receiver, loaded_scorer)

    report = receiver.statistics.report() | {"output": str(output)}
    if loaded_scorer and loaded_scorer.window_count and windows_before:
        report |= (loaded_scorer.window_count - windows_before).as_json()
    return report


class Receiver:
    """Repairs one capture. It finds the video stream when it is made, or else raises `InputError`."""

    def __init__(
        self,
        capture: Capture,
        soft_bits: SoftBits | None,
        settings: RepairSettings,
        formats: Sequence[Format] = (),
    ) -> None:
        self._capture = capture
        self._soft_bits = soft_bits
        self._settings = settings
        self._demuxer = Demuxer(capture, formats, settings)
        self._video = self._demuxer.video
        self.codec = self._video.codec
        self.statistics = ReceiverStatistics(self._demuxer)
        self._error_history = ErrorHistory()
        # The syntax search runs before reordering, so it cannot use the decoder's parameter sets.
        self._arrived_sets = ParameterSets(self.codec)
        self._arrived_sets.note(self._video.sdp_parameter_sets)

    def access_units(
        self, scorer: Scorer | None, shown: list[tuple[int, bool]] | None = None
    ) -> Iterator[tuple[list[bytes], Stamp]]:
        """Yields the NAL units and the timestamp of each repaired access unit, in decoding order.

        If `shown` is given, the number and key-frame flag of each decoded picture are appended to it.
        """
        counts = self.statistics.counts

        def get_scorer() -> Scorer:
            counts["scorer_calls"] += 1
            return as_scorer(scorer)

        arrivals = self._arrivals()  # steps 1 to 3
        in_order = JitterBuffer(counts, self._capture.is_live).reorder(arrivals)  # step 4
        access_units = assemble(in_order, self.codec)  # step 5
        references_intact = False
        with Sandbox(self.codec, shown=shown) as sandbox:
            for access_unit in progress(access_units, "repairing", "picture"):
                draft = self._draft(access_unit, references_intact)
                Resolver(draft, sandbox, get_scorer, self._settings, self._error_history).resolve()  # step 6
                references_intact = draft.intact
                counts["restarts"] += access_unit.follows_restart
                if nal_units := draft.nal_units():
                    self._feed(sandbox, nal_units, draft.intact)  # step 7
                    yield nal_units, access_unit.stamp(clock=counts["restarts"])
            counts["decoded"] = sandbox.finish()
        self._check_that_something_decoded()

    def _arrivals(self) -> Iterator[BufferedPacket]:
        """Yields the video's packets in the order of the capture, the damaged ones with their candidates."""
        for link_frame in self._demuxer:  # step 1
            classified = classify(link_frame, self._video)  # step 2
            if classified.flow:
                damaged = self._damaged_packet(link_frame, classified.flow, classified.data)  # step 3
                if not damaged:
                    continue
                packets = [damaged]
            else:
                packets = [BufferedPacket(rtp) for rtp in classified.packets]
            self.statistics.counts[classified.kind] += 1
            for packet in packets:
                self._note_parameter_sets(packet)
                yield packet

    def _damaged_packet(self, link_frame: LinkFrame, flow: Flow, data: bytes) -> BufferedPacket | None:
        """Returns the packet of a damaged link frame, or None if it turns out not to be the video's."""
        candidate_list = self._list_candidates(link_frame.number, flow, data)
        candidates = candidate_list.tier
        received = flow.as_received(data)
        if not candidates and (not received or candidate_list.belongs_elsewhere):
            return None
        self.statistics.add(candidate_list.report, link_frame.offset)
        if len(candidates) == 1:
            (candidate,) = candidates
            odds = self._error_history.odds_against(candidate)
            if odds < SURE_ODDS:
                self._error_history.note_repaired(candidate)
                candidate_list.report.settle("repaired", candidate.flipped_bits, "only candidate", odds)
                return BufferedPacket(candidate.rtp, candidate_list)
        return BufferedPacket(received or candidates[0].rtp, candidate_list, trusted=False)

    def _list_candidates(self, number: int, flow: Flow, data: bytes) -> CandidateList:
        """Lists the first tier of candidates for the link frame with this number."""
        costs = self._soft_bits.costs(number, data) if self._soft_bits else None
        report = PacketReport(number, self._settings.search)
        candidate_list = CandidateList(data, flow, costs, self._settings, report)
        if report.search == "syntax" and flow.crc:
            try:
                candidate_list.use_syntax_search(self._arrived_sets)
            except UnsupportedError as feature:
                report.search = "crc" if costs is None else "soft"
                self.statistics.note(
                    f"the syntax search cannot handle {feature}, so CRC lists were used there"
                )
        # A list full of false positives is of use only with a decoder, so it is left to the resolver.
        candidate_list.advance(lambda search: search.expected_false_positives < 1)
        return candidate_list

    def _note_parameter_sets(self, packet: BufferedPacket) -> None:
        if not (packet.trusted or packet.candidates):
            return
        likeliest = packet.candidates[0].rtp if packet.candidates else packet.rtp
        if likeliest.payload:
            self._arrived_sets.note(payloads.whole_units(likeliest.payload, self.codec))

    def _draft(self, access_unit: AccessUnit, references_intact: bool) -> Draft:
        """Starts the repair of an access unit. A first one that has no parameter sets gets the SDP's."""
        preamble: list[bytes] = []
        is_first = not self.statistics.counts["pictures"]
        if is_first and self._video.sdp_parameter_sets and not self._has_sequence_set(access_unit):
            preamble = list(self._video.sdp_parameter_sets)
            self.statistics.note("the parameter sets were taken from the SDP")
        return Draft(access_unit, self.codec, self._settings.keep_unrepaired, preamble, references_intact)

    def _has_sequence_set(self, access_unit: AccessUnit) -> bool:
        return any(
            is_sequence_set(nal_unit, self.codec)
            for packet in access_unit.packets
            for nal_unit in payloads.unit_starts(packet.rtp.payload, self.codec)
        )

    def _feed(self, sandbox: Sandbox, nal_units: list[bytes], intact: bool) -> None:
        """Advances the decoder by a settled access unit, and counts it."""
        sandbox.feed(nal_units)
        if not intact:
            sandbox.paint_holes()
        self.statistics.counts["pictures"] += 1
        self.statistics.counts["intact pictures"] += intact
        self.statistics.counts["key pictures"] += self.codec.is_random_access(nal_units)

    def _check_that_something_decoded(self) -> None:
        """Raises `InputError` if nothing decoded and no damage explains it, unless `--codec` was given."""
        counts = self.statistics.counts
        if not (counts["decoded"] or counts["damaged"] or counts["cut_short"] or self._settings.codec):
            raise InputError(f"{self._capture.path}: {self.statistics.why_nothing_decodes()}")


def _write_video(output: Path, receiver: Receiver, scorer: Scorer | None) -> None:
    """Runs the receiver, and writes its access units in the format that the output's suffix names."""
    codec = receiver.codec
    statistics = receiver.statistics
    suffix = output.suffix.lower()
    if suffix == ".mp4":
        shown: list[tuple[int, bool]] = []
        access_units = receiver.access_units(scorer, shown)
        written = write_mp4(output, codec, access_units, shown, statistics.why_nothing_decodes)
        statistics.counts["pictures"] = written.pictures
        statistics.note(*written.notes)
    else:
        write_annex_b(output, (nal_units for nal_units, _ in receiver.access_units(scorer)))
    if ANNEX_B_SUFFIXES.get(suffix, codec) != codec:
        statistics.note(f"the stream is {codec.name}, whatever the name {output.name} suggests")
    _count_what_plays(output, receiver)


def _count_what_plays(output: Path, receiver: Receiver) -> None:
    """Makes the report's `decoded` true of the written file.

    Our decoder goes on where a reference picture is missing, but by default FFmpeg skips all that depends on
    it. So unless every picture is known to be the sender's, the file is read back.
    """
    counts = receiver.statistics.counts
    if counts["pictures"] == counts["intact pictures"] == counts["decoded"]:
        return
    if str(output) == files.STANDARD_STREAM:
        receiver.statistics.note(
            "a pipe cannot be read back, so a player may show fewer frames than decode here"
        )
    else:
        counts["decoded"] = count_frames(output, receiver.codec)
