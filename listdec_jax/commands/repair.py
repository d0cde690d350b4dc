"""`listdec repair`."""

from argparse import Namespace
from typing import Any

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


def run(arguments: Namespace) -> tuple[Any, str]:
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    keep = arguments.unrepaired == "keep"
    report = repair_capture(
        arguments.capture, arguments.output, arguments.soft, arguments.model, keep_unrepaired=keep, **options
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
