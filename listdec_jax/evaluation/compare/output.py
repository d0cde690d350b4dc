"""Writing a comparison of methods as Markdown, CSV, LaTeX or a plot."""

import html
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from listdec_jax.errors import InputError
from listdec_jax.output.figure import Figure
from listdec_jax.output.plots import FIGURE_FORMATS, rendered
from listdec_jax.output.tables import Table, for_terminal, in_markdown, latex, markdown, to_csv
from listdec_jax.storage import files
from listdec_jax.training.workdir.saving import History

_MANY_LISTS = 1000  # from which an interval deserves a decimal
_CURVES = {"loss": "Loss (each method's own)", "misranked": "Share of pairs misranked"}
_NUMBERS = (
    "seeds",
    "lists",
    "accuracy",
    "accuracy_deviation",
    "s_diff",
    "s_diff_deviation",
    "gain",
    "p_value",
    "seen_clips",
)
_FURTHER = (
    "detectable_gain",
    "cost",
    "seconds",
    "sees_previous",
    "saw_clips",
)  # all but one are the benchmark's


class Section(NamedTuple):
    """One table, with its figures as text."""

    title: str
    table: Table
    notes: list[str]


@dataclass(frozen=True)
class MethodComparison:
    """The result of `compare`. It prints, and shows in a notebook, as one table for each set of lists.

    Attributes:
      results: The figures, as `listdec compare --json` prints them.
      histories: For each trained method, the training history of each seed.
    """

    results: dict[str, Any]
    histories: dict[str, list[History]]

    def tables(self) -> list[tuple[str, Table]]:
        """Gives each test's title and table, with the figures as text."""
        return [(title, table) for title, table, _ in self.sections()]

    def sections(self) -> list[Section]:
        """Gives the same with the notes that go below each table."""
        return [section_of(test, self.results["baseline"]) for test in self.results["tests"]]

    def save(self, path: files.PathLike) -> None:
        """Writes the comparison in the format of the file's ending: .md, .csv, .tex, or a picture's."""
        ending = check_ending(path)
        if ending == "md":
            files.write(path, self._text(in_markdown, markdown) + "\n")
        elif ending == "csv":
            files.write(path, to_csv(self._numbers()))
        elif ending == "tex":
            files.write(path, "\n".join(map(_for_a_paper, self.sections())))
        else:
            files.write(path, rendered(self.plot(), path))

    def plot(self) -> Figure:
        """Draws each test's accuracies with their intervals, and below them the training curves."""
        tests = self.results["tests"]
        names = dict.fromkeys(row["method"] for test in tests for row in test["methods"])
        colours = {name: f"C{number % 10}" for number, name in enumerate(names)}
        heights = [0.9 + 0.3 * len(test["methods"]) for test in tests] + [3.2] * bool(self.histories)
        figure = Figure((9, sum(heights)), layout="constrained")
        parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        for part, test in zip(parts, tests):
            _plot_accuracies(part.subplots(), test, colours)
        if self.histories:
            for axes, metric in zip(parts[-1].subplots(1, len(_CURVES)), _CURVES):
                _plot_curves(axes, metric, self.histories, colours)
        return figure

    def __str__(self) -> str:
        return self._text(str, for_terminal)

    __repr__ = __str__

    def _text(self, line: Callable[[str], str], layout: Callable[[Table], str]) -> str:
        parts = ([line(title), layout(table), *map(line, notes)] for title, table, notes in self.sections())
        return "\n\n".join(itertools.chain(*parts))

    def _repr_html_(self) -> str:
        def row(cells: Any, tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

        tables = []
        for title, (header, *rows), notes in self.sections():
            body = row(header, "th") + "".join(row(cells, "td") for cells in rows)
            tables.append(f"<table><caption>{html.escape(title)}</caption>{body}</table>")
            tables += [f"<p>{html.escape(note)}</p>" for note in notes]
        return "".join(tables)

    def _numbers(self) -> Table:
        """Makes one table of all tests, in which figures are numbers and each setting has a column."""
        rows = [(test, row) for test in self.results["tests"] for row in test["methods"]]
        keys = sorted({key for _, row in rows for key in row["settings"]})
        further = [name for name in _FURTHER if any(name in row for _, row in rows)]
        cells = [
            [
                test["test"],
                row["method"],
                *(row[name] for name in _NUMBERS),
                *row["interval"],
                *map(row["settings"].get, keys),
                *(row["gain_interval"] or (None, None)),
                *map(row.get, further),
            ]
            for test, row in rows
        ]
        return [
            [
                "test",
                "method",
                *_NUMBERS,
                "interval_low",
                "interval_high",
                *keys,
                "gain_low",
                "gain_high",
                *further,
            ],
            *cells,
        ]


def check_ending(path: files.PathLike) -> str:
    """Returns a file's ending, and refuses one in which no comparison can be written."""
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in ("md", "csv", "tex", *FIGURE_FORMATS):
        raise InputError(
            f"{path}: the name must end in .md, .csv or .tex, or as a picture's does, such as .png or .pdf"
        )
    return ending


def section_of(test: dict[str, Any], baseline: str) -> Section:
    """Lays out one test, without the columns that no method fills."""
    rows = test["methods"]
    digits = int(rows[0]["lists"] >= _MANY_LISTS)

    def column(name: str, text: Callable[[Any], str]) -> list[str]:
        return ["" if row.get(name) is None else text(row[name]) for row in rows]

    def with_deviation(row: dict[str, Any], name: str, scale: int, digits: int) -> str:
        figures = (row[name], row[f"{name}_deviation"])
        return " ± ".join(f"{scale * value:.{digits}f}" for value in figures if value is not None)

    columns = {
        "Method": [row["method"] for row in rows],
        "Differs in": [
            ", ".join(f"{key}={value}" for key, value in row["settings"].items() if value) for row in rows
        ],
        "Seeds": [row["seeds"] for row in rows],
        "Accuracy (%)": [with_deviation(row, "accuracy", 100, 1) for row in rows],
        "95% interval": column(
            "interval", lambda ends: " to ".join(f"{100 * end:.{digits}f}" for end in ends)
        ),
        "S_diff (dB)": [with_deviation(row, "s_diff", 1, 2) for row in rows],
        "Cost (dB)": column("cost", "{:.3f}".format),
        f"Gain over {baseline}": column("gain", lambda gain: f"{100 * gain:+.1f}"),
        "Its interval": column(
            "gain_interval", lambda ends: " to ".join(f"{100 * end:+.1f}" for end in ends)
        ),
        "p": column("p_value", lambda value: "<0.001" if value < 0.001 else f"{value:.3f}"),
        "ms a list": column("seconds", lambda seconds: f"{1000 * seconds:,.0f}"),
        "Previous frame": column("sees_previous", lambda sees: "yes" if sees else "no"),
        "Saw these clips": column("saw_clips", str),
        "WARNING": [
            f"trained on {row['seen_clips']} tested clips" * bool(row["seen_clips"])
            for row in rows
            if "saw_clips" not in row
        ],
    }
    filled = {heading: cells for heading, cells in columns.items() if any(cells)}
    notes = []
    if detectable := [row["detectable_gain"] for row in rows if row["detectable_gain"]]:
        least = f"a gain of about {100 * median(detectable):.1f} points or more"
        notes.append(f"These lists could have shown {least if median(detectable) < 1 else 'no gain at all'}.")
    return Section(test["test"], [list(filled), *map(list, zip(*filled.values()))], notes)


def _plain(text: str) -> str:
    """Keeps Matplotlib from reading a name as a formula."""
    return text.replace("$", r"\$")


def _plot_accuracies(axes: Axes, test: dict[str, Any], colours: dict[str, str]) -> None:
    rows = test["methods"]
    for place, row in enumerate(rows):
        colour = colours[row["method"]]
        axes.hlines(place, *(100 * end for end in row["interval"]), color=colour, linewidth=6, alpha=0.3)
        seeds = [100 * accuracy for accuracy in row["accuracies"]]
        axes.plot(seeds, [place] * len(seeds), "o", color=colour, alpha=0.8, clip_on=False)
    labels = [_plain(row["method"]) + " (trained on tested clips)" * bool(row["seen_clips"]) for row in rows]
    axes.set_yticks(range(len(rows)), labels)
    axes.set_title(_plain(test["test"]), fontsize="medium")
    axes.set(
        xlabel="Accuracy (%): a dot for each seed, and the 95% interval",
        xlim=(0, 100),
        ylim=(len(rows) - 0.5, -0.5),
    )


def _for_a_paper(section: Section) -> str:
    """Writes LaTeX with the settings and other remarks below the table, since they would not fit a page."""
    title, table, notes = section
    columns = {name: cells for name, *cells in zip(*table)}
    methods = columns.get("Method", [])
    settings = zip(methods, columns.pop("Differs in", []))
    notes = [*(f"{method}: {text}" for method, text in settings if text), *notes]
    for heading in ("Previous frame", "Saw these clips"):
        answers = zip(methods, columns.pop(heading, []))
        if named := [f"{method} ({answer})" for method, answer in answers if answer not in ("", "no")]:
            notes.append(f"{heading}: {', '.join(named)}.")
    return latex([list(columns), *map(list, zip(*columns.values()))], title, notes)


def _plot_curves(
    axes: Axes, metric: str, histories: dict[str, list[History]], colours: dict[str, str]
) -> None:
    for name, of_seeds in histories.items():
        for history in of_seeds:
            for split, style in (("train", "-"), ("validation", "o")):
                key = f"{split}/{metric}"
                points = [(entry["step"], entry[key]) for entry in history if key in entry]
                axes.plot(
                    *zip(*points), *[style] * bool(points), color=colours.get(name), linewidth=1, alpha=0.7
                )
    axes.set_title(_CURVES[metric], fontsize="medium")
    axes.set(xlabel="Step (lines: training; dots: validation)", ylim=(0, 1.05 * axes.get_ylim()[1]))
