"""`listdec repair`, which turns a damaged capture into playable video."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from typing import Any

from listdec_jax.commands import flags
from listdec_jax.errors import InputError
from listdec_jax.output.tables import for_terminal
from listdec_jax.repair.receiver import repair_capture
from listdec_jax.storage import files

# Flags that `repair_capture` takes under the same name. The first ones choose the stream.
_STREAM_OPTIONS = ("port", "ssrc", "codec", "sdp")
_OPTIONS = ("search", "max_errors", "max_candidates", "list_size", "seconds", "validate", *_STREAM_OPTIONS)
# Fields of the report that the summary shows.
_STREAM_COLUMNS = ("source", "destination", "port", "ssrc", "payload_type", "packets", "content", "chosen")
_PACKET_COLUMNS = {
    "frame": "Frame",
    "sequence": "RTP seq",
    "after_crc": "Fit CRC",
    "after_checksum": "+ checksum",
    "after_headers": "+ headers",
    "after_decoding": "+ decoding",
    "outcome": "Outcome",
    "chosen_by": "Chosen by",
}
_SETTLED = ("repaired", "duplicate")  # the outcomes that need no attention
_TOTALS = (
    "clean",
    "damaged",
    "repaired",
    "guessed",
    "kept",
    "dropped",
    "lost",
    "late",
    "duplicate",
    "cut_short",
    "restarts",
    "other_traffic",
)


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("capture", metavar="RX.pcap", help="pcap or pcapng, gzipped or not; - for standard input")
    add("-o", "--output", required=True, metavar="OUT", help=".265, .hevc, .264, .mp4, or - for Annex B")
    add("--max-errors", type=int, metavar="N", help="wrong bits to look for (default: 4)")
    add("--max-candidates", type=int, metavar="N", help="to decode for one slice (default: 512)")
    add("--soft", metavar="RX.npz", help="the capture's soft bits")
    add("--search", choices=("crc", "soft", "syntax"), help="default: soft with --soft, else crc")
    add("--list-size", type=int, metavar="M", help="of the syntax search (default: 5)")
    add("--unrepaired", choices=("keep", "drop"), default="keep", help="default: keep")
    add("--seconds", type=float, help="a guard on one picture's time (default: 60)")
    add("--picture", metavar="FILE.png", help="draw a frame as received and as repaired")
    add("--all-packets", action="store_true", help="list repaired packets too, not only doubtful ones")
    add("--port", type=int, help="the video's UDP port, if the capture holds several")
    add("--ssrc", type=lambda text: int(text, 0), help="the video's SSRC, in decimal or as 0x...")
    add("--codec", choices=("hevc", "h264"), help="take only a stream of this codec")
    add("--sdp", metavar="FILE", help="the session's description, with its parameter sets")
    flags.add_scorer(parser)
    add("--no-validate", dest="validate", action="store_false", help="only ask that FFmpeg decodes")


def run(arguments: Namespace) -> tuple[Any, str]:
    """Repairs the capture, and returns the report and its summary."""
    capture = arguments.capture
    output = arguments.output
    if arguments.picture:
        _check_picture(arguments)
    # The shipped scorer is loaded only if it is needed, which is seldom.
    samples = arguments.sampled or arguments.budget
    is_shipped = arguments.model == "default" and arguments.precision == "float32" and not samples
    scorer = None if is_shipped else flags.scorer_of(arguments)
    options = _given(arguments, _OPTIONS) | {"keep_unrepaired": arguments.unrepaired == "keep"}
    report = repair_capture(capture, output, arguments.soft, scorer, **options)
    if arguments.picture:
        _save_picture(arguments)
    return report, _summary(report, arguments.all_packets)


def _given(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Returns those of the named flags that have a value, so that the others keep the library's defaults."""
    values = {name: getattr(arguments, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def _check_picture(arguments: Namespace) -> None:
    """Refuses a `--picture` that cannot be drawn, before the repair takes its time."""
    videos = arguments.capture, arguments.output
    if files.STANDARD_STREAM in videos:
        raise InputError("--picture reads the capture and the output again, so they must be files")
    files.check_outputs([arguments.picture], [*videos, arguments.soft, arguments.sdp])


def _save_picture(arguments: Namespace) -> None:
    from listdec_jax.output.plots import rendered
    from listdec_jax.repair.plot import before_and_after

    figure = before_and_after(arguments.capture, arguments.output, **_given(arguments, _STREAM_OPTIONS))
    files.write(arguments.picture, rendered(figure, arguments.picture))


def _summary(report: dict[str, Any], all_packets: bool) -> str:
    lines = []
    listed = [packet for packet in report["packets"] if all_packets or packet["outcome"] not in _SETTLED]
    if listed:
        lines.append(_packet_table(listed))
    if len(report["streams"]) > 1:
        lines.append(_stream_table(report["streams"]))
    totals = ", ".join(f"{report[name]} {name.replace('_', ' ')}" for name in _TOTALS if report[name])
    lines.append(f"Packets: {totals}")
    ways = Counter(packet["chosen_by"] for packet in report["packets"] if packet["outcome"] == "repaired")
    if ways and not all_packets:
        counted = ", ".join(f"{count} by {way}" for way, count in ways.most_common())
        lines.append(f"Repairs: {counted} (--all-packets lists them)")
    lines += [f"Note: {note}" for note in report["notes"]]
    decoded = f", of which {report['decoded']} decode" if report["decoded"] < report["pictures"] else ""
    lines.append(f"Wrote {report['output']}: {report['pictures']} {report['codec']} pictures{decoded}")
    return "\n".join(lines)


def _packet_table(packets: list[dict[str, Any]]) -> str:
    rows = []
    for packet in packets:
        cells = ["" if packet[key] is None else packet[key] for key in _PACKET_COLUMNS]
        rows.append([*cells, "reached" if packet["limit_reached"] else ""])
    return for_terminal([[*_PACKET_COLUMNS.values(), "Limit"], *rows])


def _stream_table(streams: list[dict[str, Any]]) -> str:
    rows = []
    for stream in streams:
        shown = stream | {"ssrc": hex(stream["ssrc"]), "chosen": "yes" if stream["chosen"] else ""}
        rows.append([shown[key] for key in _STREAM_COLUMNS])
    return for_terminal([_STREAM_COLUMNS, *rows])
