"""Evaluating a scorer on a set of lists. Each list's record is a file, so that the work resumes."""

import collections
import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from etils import epath
from jax.experimental import multihost_utils

from listdec_jax import files
from listdec_jax.data.lists import CandidateList, Lists
from listdec_jax.evaluation.aggregations import shares
from listdec_jax.evaluation.lists import Record
from listdec_jax.evaluation.metrics import Decision, correlations, summarise
from listdec_jax.progress import progress


def evaluate(
    title: str, lists: Lists, assess: Callable[[CandidateList], Record], folder: epath.Path
) -> dict[str, Any]:
    """Hosts share the lists, and each returns the whole result. `folder` belongs to this scorer and set."""
    ours = range(jax.process_index(), len(lists), jax.process_count())
    missing = [index for index in ours if not files.read_json(_path(folder, index))]
    for index in progress(missing, f"evaluating {title}", "list"):
        files.write(_path(folder, index), json.dumps(assess(lists[index])))
    multihost_utils.sync_global_devices(f"evaluated {title}")

    # The maps are large, and only the report needs them.
    records: list[Record] = [read_record(folder, index) | {"maps": None} for index in range(len(lists))]
    of_frames = ("scores", "targets", "lost_pixels")
    scores, targets, lost = (np.concatenate([record[key] for record in records]) for key in of_frames)
    return {
        "lists": _summaries([record["decisions"] for record in records]),
        "oracle": _summaries([record["oracle"] for record in records]),
        "lost_pixels": {"candidates": len(lost), "share": float(lost.mean()) if len(lost) else None},
        "npfa": shares([record["signs"] for record in records]),
        **correlations(scores, targets),
        **{key: sum(record["windows"][key] for record in records) for key in records[0]["windows"] or ()},
    }


def _summaries(lists: list[dict[str, Record]]) -> dict[str, Any]:
    by_kind = collections.defaultdict(list)
    for decisions in lists:
        for kind, decision in decisions.items():
            by_kind[kind].append(Decision(**decision))
    return {kind: summarise(decisions) for kind, decisions in by_kind.items()}


def read_record(folder: epath.Path, index: int) -> Record:
    return json.loads(_path(folder, index).read_text())


def _path(folder: epath.Path, index: int) -> epath.Path:
    return folder / f"{index}.json"
