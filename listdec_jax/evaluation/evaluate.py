"""Evaluating a scorer on a set of lists. Each list's record is a file, so that the work resumes."""

import collections
import json
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from etils import epath
from jax.experimental import multihost_utils

from listdec_jax.data.lists import CandidateList, Lists
from listdec_jax.evaluation.aggregations import shares
from listdec_jax.evaluation.lists import Record, whole_decision
from listdec_jax.evaluation.metrics import Decision, correlations, summarise, window_r2
from listdec_jax.output.progress import progress
from listdec_jax.output.tables import Table
from listdec_jax.storage import files


def evaluate(
    title: str, lists: Lists, assess: Callable[[CandidateList], Record], folder: epath.Path
) -> dict[str, Any]:
    """Judges every list that has no record yet, and sums up all the records.

    Several hosts divide the lists among them, and each returns the whole result.

    Args:
      title: The set's name, for the progress bar.
      lists: The set.
      assess: Makes the record of one list, as `lists.judge` does.
      folder: Where the records are kept. It must belong to this scorer and this set alone.

    Returns:
      The set's entry in `results.json`.
    """
    of_this_host = range(jax.process_index(), len(lists), jax.process_count())
    missing = [index for index in of_this_host if not files.read_json(_path(folder, index))]
    for index in progress(missing, f"evaluating {title}", "list"):
        files.write(_path(folder, index), json.dumps(assess(lists[index])))
    multihost_utils.sync_global_devices(f"evaluated {title}")

    # The maps are large, and only the report needs them.
    return _sum_up([read_record(folder, index) | {"maps": None} for index in range(len(lists))])


def lists_table(folders: Mapping[str, tuple[epath.Path, int]]) -> Table:
    """Makes a row for each candidate of each list. `folders` has each set's records and their count."""
    rows = []
    for title, (folder, count) in folders.items():
        for index in range(count):
            record = read_record(folder, index)
            decision = whole_decision(record)
            scores = iter(record["scores"])
            for member, (flip, psnr, decodable, equals_intact) in enumerate(zip(*record["members"].values())):
                origin = [title, index, record["clip"], record["frame"], member]
                flip = round(flip, 6) if flip >= 0 else None
                figures = [next(scores), round(psnr, 4)] if decodable else [None, None]
                rows.append(
                    [*origin, flip, *figures, equals_intact, member == decision["chosen"], decision["right"]]
                )
    header = [
        "set",
        "list",
        "clip",
        "frame",
        "candidate",
        "flip",
        "score",
        "psnr",
        "equals_intact",
        "chosen",
        "list_right",
    ]
    return [header, *rows]


def read_record(folder: epath.Path, index: int) -> Record:
    """Reads the record that `evaluate` wrote for one list."""
    return json.loads(_path(folder, index).read_text())


def _path(folder: epath.Path, index: int) -> epath.Path:
    return folder / f"{index}.json"


def _sum_up(records: list[Record]) -> dict[str, Any]:
    """Computes a set's result from the records of its lists."""

    def of_all_frames(key: str) -> np.ndarray:
        return np.concatenate([record[key] for record in records])

    has_lost_pixels = of_all_frames("lost_pixels")
    result = {
        "lists": _summaries([record["decisions"] for record in records]),
        "wrong_lists": [index for index, record in enumerate(records) if not whole_decision(record)["right"]],
        "oracle": _summaries([record["oracle"] for record in records]),
        "lost_pixels": {
            "candidates": len(has_lost_pixels),
            "share": float(has_lost_pixels.mean()) if len(has_lost_pixels) else None,
        },
        "npfa": shares([record["signs"] for record in records]),
        **correlations(of_all_frames("scores"), of_all_frames("targets")),
        "window_r2": window_r2([record["fit"] for record in records]),
    }
    window_counts = [record["windows"] for record in records]
    if window_counts[0]:
        result |= {key: sum(count[key] for count in window_counts) for key in window_counts[0]}
    return result


def _summaries(decisions_of_lists: list[dict[str, Record]]) -> dict[str, Any]:
    """Summarises the decisions for each kind of list, such as "11" or "4".

    If the lists differ in length, the kind "all" has the decision on each whole list.
    """
    by_kind = collections.defaultdict(list)
    for decisions in decisions_of_lists:
        for kind, decision in decisions.items():
            by_kind[kind].append(Decision(**decision))
    wholes = [next(iter(decisions.items())) for decisions in decisions_of_lists]
    if len({kind for kind, _ in wholes}) > 1:
        by_kind = collections.defaultdict(
            list, {"all": [Decision(**whole) for _, whole in wholes], **by_kind}
        )
    return {kind: summarise(decisions) for kind, decisions in by_kind.items()}
