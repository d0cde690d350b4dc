"""The papers' tables with our figures beside theirs. `published.csv` holds theirs, a row for each row."""

import collections
import csv
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from listdec_jax.tables import Table, number

Row = dict[str, str]
Runs = Callable[[Row], list[dict[str, Any]]]  # a row's result on its set, for each seed that was run

_MEASURES = {
    "accuracy": ("Accuracy (%)", 1),
    "s_diff": ("S_diff (dB)", 2),
    "ssim_choice": ("SSIM choice", 3),
    "ssim_wrong": ("SSIM wrong", 3),
    "r2": ("R2", 2),
}


def published_tables(own_methods: Sequence[str] = ()) -> dict[str, list[Row]]:
    """The tables that compare methods gain a row for each of the user's own."""
    tables = collections.defaultdict(list)
    for row in csv.DictReader((resources.files(__package__) / "published.csv").read_text().splitlines()):
        tables[row["table"]].append(row)
    for title in filter(lambda title: ": methods" in title, tables):
        unpublished = tables[title][0] | dict.fromkeys(_MEASURES, "")
        tables[title] += [unpublished | {"row": name, "method": name} for name in own_methods]
    return tables


def compare(rows: list[Row], runs: Runs) -> Table:
    """Ours are means over seeds, with their range."""
    measures = _measures(rows)
    header = ["Method", *(f"{_MEASURES[m][0]}, {whose}" for m in measures for whose in ("paper", "ours"))]
    table: list[list[str]] = [[*header, "Lists x seeds"]]
    for row in rows:
        results = runs(row)
        cells = [
            cell for m in measures for cell in (row[m], _cell(_values(row, results, m), _MEASURES[m][1]))
        ]
        count = (
            f"{results[0]['lists'][row['candidates']]['lists']} x {len(results)}" if results else "not run"
        )
        table.append([row["row"], *cells, count])
    return table


def plot(title: str, rows: list[Row], runs: Runs) -> Figure:
    measure = _measures(rows)[0]
    figure = Figure((7, 1.3 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    axes.barh(range(len(rows)), [float(row[measure] or "nan") for row in rows], color="0.8", label="paper")
    points = [(value, place) for place, row in enumerate(rows) for value in _values(row, runs(row), measure)]
    axes.plot(
        *np.reshape(points, (-1, 2)).T, "o", alpha=0.7, clip_on=False, label="ours, a dot for each seed"
    )
    axes.set_yticks(range(len(rows)), [row["row"] + ("" if runs(row) else " (not run)") for row in rows])
    axes.set(title=title, xlabel=_MEASURES[measure][0], ylim=(len(rows) - 0.5, -0.5))
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _measures(rows: list[Row]) -> list[str]:
    return [measure for measure in _MEASURES if any(row[measure] for row in rows)]


def _values(row: Row, results: list[dict[str, Any]], measure: str) -> list[float]:
    values = ((result | result["lists"][row["candidates"]])[measure] for result in results)
    return [value * (100 if measure == "accuracy" else 1) for value in values if value is not None]


def _cell(values: list[float], digits: int) -> str:
    if not values:
        return ""
    spread = f" ({number(min(values), digits)} to {number(max(values), digits)})" if len(values) > 1 else ""
    return number(float(np.mean(values)), digits) + spread
