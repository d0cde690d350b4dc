"""The tables of an evaluation."""

from typing import Any

from listdec_jax.evaluation.aggregations import SIGNS
from listdec_jax.tables import Table, number


def accuracy_cell(summary: dict[str, Any]) -> str:
    low, high = summary["interval"]
    return f"{summary['accuracy']:.1%} ({summary['right']}/{summary['lists']}; {low:.0%} to {high:.0%})"


def decision_table(sets: dict[str, Any]) -> Table:
    """Laid out as Tables 2 and 3 of Zhang et al. 2024, with the SSIM columns of Guichemerre et al. 2023."""
    header = ["Set", "Candidates", "Accuracy (95% interval)", "S_intact", "S_system", "S_diff"]
    rows = [
        [
            *(name, kind, accuracy_cell(s)),
            *(number(s["s_intact"], 2), number(s["s_system"], 2), number(s["s_diff"], 4)),
            *(number(s["ssim_choice"], 4), number(s["ssim_wrong"], 4)),
        ]
        for name, result in sets.items()
        for kind, s in result["lists"].items()
    ]
    return [[*header, "SSIM choice", "SSIM wrong"], *rows]


def difficulty_table(sets: dict[str, Any]) -> Table:
    def lost(counts: dict[str, Any]) -> str:
        return f"{counts['share']:.1%} of {counts['candidates']}" if counts["candidates"] else "n/a"

    rows = [
        [name, kind, accuracy_cell(summary), lost(result["lost_pixels"])]
        for name, result in sets.items()
        for kind, summary in result["oracle"].items()
    ]
    return [["Set", "Candidates", "Label oracle", "The set's wrong candidates with lost pixels"], *rows]


def correlation_table(sets: dict[str, Any]) -> Table:
    rows = [
        [name, *(number(result[key], 3) for key in ("srocc", "plcc", "r2"))] for name, result in sets.items()
    ]
    return [["Set", "SROCC", "PLCC", "R2"], *rows]


def npfa_table(sets: dict[str, Any]) -> Table:
    rows = [
        [name, aggregation, *(f"{shares[sign]:.2%}" for sign in SIGNS)]
        for name, result in sets.items()
        for aggregation, shares in result["npfa"].items()
    ]
    return [["Set", "Aggregation", *SIGNS], *rows]


def windows_table(sets: dict[str, Any]) -> Table:
    rows = [
        [name, result["windows_used"], result["windows_total"]]
        for name, result in sets.items()
        if "windows_used" in result
    ]
    return [["Set", "Used", "Of"], *rows]


def all_tables(sets: dict[str, Any]) -> dict[str, Table]:
    tables = {
        "Decisions (PSNR in dB)": decision_table(sets),
        "What the labels themselves would choose": difficulty_table(sets),
        "Frame scores against their labels": correlation_table(sets),
        "NPFA: d = intact - candidate, place by place": npfa_table(sets),
        "Windows that sampling used, for the whole lists": windows_table(sets),
    }
    return {title: table for title, table in tables.items() if len(table) > 1}
