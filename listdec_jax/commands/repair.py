"""`listdec repair`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax import files
from listdec_jax.repair.receive import repair_capture
from listdec_jax.tables import markdown

_OPTIONS = ("search", "max_errors", "list_size", "seconds", "validate", "port")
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
    "other_traffic",
)


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("capture", metavar="RX.pcap", help="pcap or pcapng")
    add("-o", "--output", required=True, metavar="OUT", help=".265, .hevc, .264 or .mp4")
    add("--max-errors", type=int, metavar="N", help="wrong bits to look for (default: 3)")
    add("--soft", metavar="RX.npz", help="the capture's soft bits")
    add("--search", choices=("crc", "soft", "syntax"), help="default: soft with --soft, else crc")
    add("--list-size", type=int, metavar="M", help="of the syntax search (default: 5)")
    add("--model", help="the scorer (default: the shipped one)")
    add("--unrepaired", choices=("keep", "drop"), default="keep", help="default: keep")
    add("--seconds", type=float, help="for each stage of one packet (default: 10)")
    add("--picture", metavar="FILE.png", help="draw a frame as received and as repaired")
    add("--port", type=int, help="the video's UDP port, if the capture holds several")
    add("--no-validate", dest="validate", action="store_false", help="only ask that FFmpeg decodes")


def run(arguments: Namespace) -> tuple[Any, str]:
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    files.check_outputs([arguments.output, arguments.picture], [arguments.capture, arguments.soft])
    keep = arguments.unrepaired == "keep"
    report = repair_capture(
        arguments.capture, arguments.output, arguments.soft, arguments.model, keep_unrepaired=keep, **options
    )
    if arguments.picture:
        from listdec_jax.pictures import figure_png  # Matplotlib would slow every other start
        from listdec_jax.repair.picture import before_and_after

        files.write(
            arguments.picture,
            figure_png(before_and_after(arguments.capture, arguments.output, arguments.port)),
        )
    rows = [
        [
            *("" if packet[key] is None else packet[key] for key in _COLUMNS),
            "reached" * packet["limit_reached"],
        ]
        for packet in report["packets"]
    ]
    lines = [markdown([[*_COLUMNS.values(), "Limit"], *rows])] if rows else []
    totals = ", ".join(f"{report[name]} {name.replace('_', ' ')}" for name in _TOTALS if report[name])
    lines += [f"Packets: {totals}", *(f"Note: {note}" for note in report["notes"])]
    return report, "\n".join(
        [*lines, f"Wrote {report['output']}: {report['pictures']} {report['codec']} pictures"]
    )
