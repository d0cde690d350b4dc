"""Writing tables as Markdown and CSV."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

Table = Sequence[Sequence[Any]]  # the first row is the header

# Text that a spreadsheet would run. A leading minus counts too, unless the cell is a negative figure,
# alone or with its interval: "-1.5" or "-1.5 (-2.0 to -1.0)".
_FORMULA = re.compile(r"[=+@\t\r]|-(?![\d.]+( \([-\d. to]+\))?$)")


def markdown(table: Table) -> str:
    """Formats a table as Markdown, with padded columns so that it also reads well in a terminal."""
    cells = [[str(cell).replace("|", "\\|") for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


def to_csv(table: Table) -> str:
    """Formats a table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_escaped, row) for row in table)
    return text.getvalue()


def _escaped(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def number(value: float | None, digits: int) -> str:
    """Formats a figure with this many decimals, and a missing one as "n/a"."""
    return "n/a" if value is None else f"{value:.{digits}f}"
