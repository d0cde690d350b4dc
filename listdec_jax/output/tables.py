"""Writing tables as Markdown, CSV and LaTeX."""

import csv
import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any

Table = Sequence[Sequence[Any]]  # the first row is the header

# Text that a spreadsheet would run. A leading minus counts too, unless the cell is a negative figure,
# alone or with its interval: "-1.5" or "-1.5 (-2.0 to -1.0)".
_FORMULA = re.compile(r"[=+@\t\r]|-(?![\d.]+( \([-\d. to]+\))?$)")
# What Markdown, GitHub's tables or a notebook would not show as it stands. Within a word, _ is safe.
_MARKUP = re.compile(
    r"(?P<safe>(?<=[^\W_])_+(?=[^\W_]))|[|*`$_]|\\(?![^\W_])|~(?!/)|~(?=.*~)|\](?=[(\[:])|^[#>]"
    r"|<(?=[^\s\d=]|.*@)|&(?=#?\w+;)"
)
_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
}
_WIDEST_UNWRAPPED = 24  # letters of a LaTeX column
_WIDEST_TABLE = 70  # letters, beyond which its headings are broken into lines
_NARROWEST_HEADING = 7


def markdown(table: Table) -> str:
    """Formats a table as Markdown, in which every cell shows as the text that it is."""
    return _padded([[in_markdown(str(cell)) for cell in row] for row in table])


def for_terminal(table: Table) -> str:
    """Lays a table out as `markdown` does, but leaves the names as they would be typed."""
    return _padded([[str(cell).replace("|", "\\|") for cell in row] for row in table])


def in_markdown(text: str) -> str:
    """Escapes one line of text, and no more of it than could be taken for markup."""

    def escaped(match: re.Match[str]) -> str:
        return match["safe"] or {"<": "&lt;", "&": "&amp;"}.get(match[0], f"\\{match[0]}")

    return _MARKUP.sub(escaped, " ".join(text.splitlines()))


def _padded(cells: list[list[str]]) -> str:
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


def latex(table: Table, caption: str, notes: Sequence[str] = ()) -> str:
    """Formats a table, with notes below it, for `\\input` in a LaTeX document. It needs no package.

    Its label is made of the caption's words, such as "tab:intra-qp37".
    """
    label = "-".join(re.findall(r"[a-z0-9]+", caption.lower()))
    # The braces keep a row that begins with "[" or "*" from being read as an option of the line break.
    widths = [max(len(str(cell)) for cell in column[1:]) for column in zip(*table)]
    cells = [[_in_latex(str(cell)) for cell in row] for row in table]
    if sum(len(str(max(map(str, column), key=len))) for column in zip(*table)) > _WIDEST_TABLE:
        cells[0] = list(map(_stacked, table[0], widths))
    header, *rows = ("{}" + " & ".join(row) + r" \\" for row in cells)
    columns = "".join(r"p{0.3\linewidth}" if width > _WIDEST_UNWRAPPED else "l" for width in widths)
    style = r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"
    opening = [r"\begin{table}", style, rf"\caption{{{_in_latex(caption)}}}\label{{tab:{label}}}\smallskip"]
    body = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}",
    ]
    below = [rf"\par\smallskip{{}}{_in_latex(note)}" for note in notes]
    return "\n".join([*opening, *body, *below, r"\end{table}", ""])


def _stacked(heading: Any, width: int) -> str:
    """Breaks a heading into lines that are no wider than its column, as far as its words allow."""
    lines = textwrap.wrap(str(heading), max(width, _NARROWEST_HEADING), break_long_words=False)
    return r"\shortstack[l]{" + r"\\{}".join(map(_in_latex, lines)) + "}"


def _in_latex(text: str) -> str:
    """Escapes text. pdfLaTeX stops at most letters beyond Latin-1, which therefore become their numbers."""

    def escaped(letter: str) -> str:
        is_known = " " <= letter <= "~" or ("À" <= letter <= "ÿ" and letter not in "ÐÞðþ")
        return _LATEX.get(letter, letter if is_known else f"U+{ord(letter):04X}")

    return "".join(map(escaped, text))


def number(value: float | None, digits: int) -> str:
    """Formats a figure with this many decimals, and a missing one as "n/a"."""
    return "n/a" if value is None else f"{value:.{digits}f}"
