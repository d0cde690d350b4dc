"""`listdec repair`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax import files
from listdec_jax.commands import flags
from listdec_jax.errors import InputError
from listdec_jax.repair.receiver import repair_capture
from listdec_jax.tables import markdown

_STREAM_OPTIONS = ("port", "ssrc", "codec", "sdp")
_OPTIONS = ("search", "max_errors", "max_candidates", "list_size", "seconds", "validate", *_STREAM_OPTIONS)
_STREAM_COLUMNS = ("source", "destination", "port", "ssrc", "payload_type", "packets", "content", "chosen")
_COLUMNS = {
    "frame": "Frame",
    "sequence": "RTP seq",
    "after_crc": "Fit CRC",
    "after_checksum": "+ checksum",
    "after_headers": "+ headers",
    "after_decoding": "+ decoding",
    "outcome": "Outcome",
    "chosen_by": "Chosen by",
}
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
    add("--port", type=int, help="the video's UDP port, if the capture holds several")
    add("--ssrc", type=lambda text: int(text, 0), help="the video's SSRC, in decimal or as 0x...")
    add("--codec", choices=("hevc", "h264"), help="take only a stream of this codec")
    add("--sdp", metavar="FILE", help="the session's description, with its parameter sets")
    flags.add_scorer(parser)
    add("--no-validate", dest="validate", action="store_false", help="only ask that FFmpeg decodes")


def run(arguments: Namespace) -> tuple[Any, str]:
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    if arguments.picture and files.STANDARD_STREAM in (arguments.capture, arguments.output):
        raise InputError("--picture reads the capture and the output again, so they must be files")
    capture, output, soft = arguments.capture, arguments.output, arguments.soft
    files.check_outputs([arguments.picture], [capture, soft, arguments.sdp, output])
    # The shipped scorer is loaded only if it is needed, which is seldom.
    shipped = (arguments.model, arguments.precision, arguments.sampled) == ("default", "float32", False)
    scorer = None if shipped else flags.scorer_of(arguments)
    keep = arguments.unrepaired == "keep"
    report = repair_capture(capture, output, soft, scorer, keep_unrepaired=keep, **options)
    if arguments.picture:
        from listdec_jax.plots import figure_png
        from listdec_jax.repair.plot import before_and_after

        stream = {name: options[name] for name in _STREAM_OPTIONS if name in options}
        files.write(arguments.picture, figure_png(before_and_after(capture, output, **stream)))
    return report, _text(report)


def _text(report: dict[str, Any]) -> str:
    rows = [
        [
            *("" if packet[key] is None else packet[key] for key in _COLUMNS),
            "reached" * packet["limit_reached"],
        ]
        for packet in report["packets"]
    ]
    lines = [markdown([[*_COLUMNS.values(), "Limit"], *rows])] if rows else []
    if len(report["streams"]) > 1:
        streams = [s | {"ssrc": hex(s["ssrc"]), "chosen": "yes" * s["chosen"]} for s in report["streams"]]
        lines += [
            markdown([_STREAM_COLUMNS, *([stream[key] for key in _STREAM_COLUMNS] for stream in streams)])
        ]
    totals = ", ".join(f"{report[name]} {name.replace('_', ' ')}" for name in _TOTALS if report[name])
    lines += [f"Packets: {totals}", *(f"Note: {note}" for note in report["notes"])]
    return "\n".join([*lines, f"Wrote {report['output']}: {report['pictures']} {report['codec']} pictures"])
