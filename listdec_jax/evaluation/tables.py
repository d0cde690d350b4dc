"""Laying out an evaluation's results as tables, for the terminal and the report."""

from typing import Any

from listdec_jax.evaluation.aggregations import SIGNS
from listdec_jax.output.tables import Table, number


def all_tables(sets: dict[str, Any]) -> dict[str, Table]:
    """Makes every table that has a row, by title. `sets` is that entry of `results.json`."""
    sets = {result.get("description", title): result for title, result in sets.items()}
    tables = {
        "Decisions (PSNR in dB)": _decision_table(sets),
        "What the labels themselves would choose": _oracle_table(sets),
        "Frame scores against their labels": _correlation_table(sets),
        "NPFA: d = intact - candidate, place by place": _npfa_table(sets),
        "Windows that sampling used, for the whole lists": _windows_table(sets),
    }
    return {title: table for title, table in tables.items() if len(table) > 1}


def subject_of(results: dict[str, Any]) -> str:
    """Says in one sentence what `results.json` is about."""
    run = results["run"]
    training = (
        f", trained for {run['steps']} steps (run {run['identity']}, weights of step {run['model_step']}),"
        if run
        else ""
    )
    return f"{results['model']}{training} on the {results['split']} split; evaluation {results['identity']}."


def seen_clips_warning(results: dict[str, Any]) -> str:
    """Names the tested clips that the model was trained on. Returns "" if none is known."""
    seen = results["seen_clips"] or []
    names = ", ".join(f"{clip['tested']} (as {clip['trained_on']})" for clip in seen)
    return (
        f"THE MODEL WAS TRAINED ON {len(seen)} OF THE TESTED CLIPS, so these figures flatter it: {names}"
        if seen
        else ""
    )


def accuracy_cell(summary: dict[str, Any]) -> str:
    """Formats an accuracy with its counts and its interval: "80.0% (8/10; 49% to 94%)"."""
    low, high = summary["interval"]
    return f"{summary['accuracy']:.1%} ({summary['right']}/{summary['lists']}; {low:.0%} to {high:.0%})"


def _decision_table(sets: dict[str, Any]) -> Table:
    """Follows Tables 2 and 3 of Zhang et al. 2024, and adds the SSIM columns of Guichemerre et al. 2023."""
    header = ["Set", "Candidates", "Accuracy (95% interval)", "S_intact", "S_system", "S_diff"]
    rows = [
        [
            name,
            kind,
            accuracy_cell(summary),
            number(summary["s_intact"], 2),
            number(summary["s_system"], 2),
            number(summary["s_diff"], 4),
            number(summary["ssim_choice"], 4),
            number(summary["ssim_wrong"], 4),
        ]
        for name, result in sets.items()
        for kind, summary in result["lists"].items()
    ]
    return [[*header, "SSIM choice", "SSIM wrong"], *rows]


def _oracle_table(sets: dict[str, Any]) -> Table:
    """Shows how hard each set is: the accuracy of the labels, and how often lost pixels betray a frame."""

    def lost(counts: dict[str, Any]) -> str:
        return f"{counts['share']:.1%} of {counts['candidates']}" if counts["candidates"] else "n/a"

    rows = [
        [name, kind, accuracy_cell(summary), lost(result["lost_pixels"])]
        for name, result in sets.items()
        for kind, summary in result["oracle"].items()
    ]
    return [["Set", "Candidates", "Label oracle", "The set's wrong candidates with lost pixels"], *rows]


def _correlation_table(sets: dict[str, Any]) -> Table:
    rows = [
        [name, *(number(result[key], 3) for key in ("srocc", "plcc", "r2"))] for name, result in sets.items()
    ]
    return [["Set", "SROCC", "PLCC", "R2"], *rows]


def _npfa_table(sets: dict[str, Any]) -> Table:
    """Follows Table 1 of Zhang et al. 2024."""
    rows = [
        [name, aggregation, *(f"{shares[sign]:.2%}" for sign in SIGNS)]
        for name, result in sets.items()
        for aggregation, shares in result["npfa"].items()
    ]
    return [["Set", "Aggregation", *SIGNS], *rows]


def _windows_table(sets: dict[str, Any]) -> Table:
    """Shows how many windows a scorer that samples has used. For any other scorer it has no rows."""
    rows = [
        [name, result["windows_used"], result["windows_total"]]
        for name, result in sets.items()
        if "windows_used" in result
    ]
    return [["Set", "Used", "Of"], *rows]
