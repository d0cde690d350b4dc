"""The papers' tables, with our figures beside theirs. `published.csv` holds theirs, a row for each row."""

import collections
import csv
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from listdec_jax.output.tables import Table, number

Row = dict[str, str]
Result = dict[str, Any]  # of one evaluation on one set, as in results.json, with its "training_share"
ResultsOf = Callable[[Row], list[Result]]  # one for each seed that was run


class _Measure(NamedTuple):
    heading: str
    digits: int
    scale: int = 1


_MEASURES = {
    "accuracy": _Measure("Accuracy (%)", digits=1, scale=100),
    "s_diff": _Measure("S_diff (dB)", digits=2),
    "s_diff_yuv": _Measure("S_diff in YUV (dB)", digits=2),
    "ssim_choice": _Measure("SSIM choice", digits=3),
    "ssim_wrong": _Measure("SSIM wrong", digits=3),
    "window_r2": _Measure("R2", digits=2),
}


def published_tables(own_methods: Sequence[str] = ()) -> dict[str, list[Row]]:
    """Reads each table's rows. The tables that compare methods gain a row for each of the user's own."""
    tables = collections.defaultdict(list)
    for row in csv.DictReader((resources.files(__package__) / "published.csv").read_text().splitlines()):
        tables[row["table"]].append(row)
    for title, rows in tables.items():
        if ": methods" in title:
            unpublished = rows[0] | dict.fromkeys(_MEASURES, "")
            rows += [unpublished | {"row": name, "method": name} for name in own_methods]
    return tables


def compare(published: list[Row], results_of: ResultsOf, intervals: bool = False) -> Table:
    """Makes one table, of the rows that were run. Our figures are means over the seeds, with their range.

    With `intervals`, a table of accuracies also gives each seed's count of right choices and 95% interval.
    """
    measures = _published_measures(published)
    intervals = intervals and "accuracy" in measures
    header = ["Method"]
    for measure in measures:
        header += [f"{_MEASURES[measure].heading}, {whose}" for whose in ("paper", "ours")]
    if intervals:
        header.append("Right (95% interval)")

    table = [[*header, "Of the published training", "Lists x seeds"]]
    for row in filter(results_of, published):
        results = results_of(row)
        summaries = [result["lists"][row["candidates"]] for result in results]
        cells = [row["row"]]
        for measure in measures:
            cells += [row[measure], _mean_and_range(_values(row, results, measure), measure)]
        if intervals:
            cells.append("; ".join(map(_count_and_interval, summaries)))
        share = results[0]["training_share"]
        cells.append(f"{100 * share:.3g}%" if share else "")
        cells.append(f"{summaries[0]['lists']} x {len(results)}")
        table.append(cells)
    return table


def plot(title: str, table: list[Row], results_of: ResultsOf) -> Figure:
    """Draws a table's first measure: a bar for the paper's figure, and a dot for each of our seeds."""
    measure = _published_measures(table)[0]
    rows = list(filter(results_of, table))
    published = [float(row[measure] or "nan") for row in rows]
    ours = [
        (value, place) for place, row in enumerate(rows) for value in _values(row, results_of(row), measure)
    ]
    labels = [row["row"] for row in rows]

    figure = Figure((7, 1.3 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    axes.barh(range(len(rows)), published, color="0.8", label="paper")
    axes.plot(*np.reshape(ours, (-1, 2)).T, "o", alpha=0.7, clip_on=False, label="ours, a dot for each seed")
    axes.set_yticks(range(len(rows)), labels)
    axes.set(title=title, xlabel=_MEASURES[measure].heading, ylim=(len(rows) - 0.5, -0.5))
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _published_measures(rows: list[Row]) -> list[str]:
    return [measure for measure in _MEASURES if any(row[measure] for row in rows)]


def _values(row: Row, results: list[Result], measure: str) -> list[float]:
    """Gives each seed's figure. R2 belongs to the whole set, and the other measures to one size of list."""
    values = ((result | result["lists"][row["candidates"]])[measure] for result in results)
    return [value * _MEASURES[measure].scale for value in values if value is not None]


def _mean_and_range(values: list[float], measure: str) -> str:
    if not values:
        return ""
    digits = _MEASURES[measure].digits
    mean = number(float(np.mean(values)), digits)
    if len(values) == 1:
        return mean
    return f"{mean} ({number(min(values), digits)} to {number(max(values), digits)})"


def _count_and_interval(summary: Result) -> str:
    low, high = summary["interval"]
    return f"{summary['right']} ({low:.0%} to {high:.0%})"
