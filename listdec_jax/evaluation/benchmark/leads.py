"""Scoring a track of the benchmark. All that its tables need of a scorer is each wrong member's *lead*.

That is its score less the intact frame's. A list has one row of leads for each of its `forms`.
"""

import itertools
import json
import os
import platform
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from listdec_jax.candidates.flips import PAPER_POSITIONS, SHORT_LIST_POSITIONS
from listdec_jax.corpora.manifest import entries
from listdec_jax.data.lists import CandidateList, Lists
from listdec_jax.evaluation.lists import ScoredList
from listdec_jax.output.progress import progress
from listdec_jax.scoring.base import Scorer
from listdec_jax.storage import files

# JSON. "leads" has the rows of each list, by its number as text. "seconds" is the mean time of a list, and
# "timed" says how that was taken. "sees_previous" and "seen_clips" describe the scorer.
Scores = dict[str, Any]

STORED = Path(__file__).parent / "stored"
_SHORT_FORM = [0, *(1 + PAPER_POSITIONS.index(position) for position in SHORT_LIST_POSITIONS)]
_THREADS = {"survivors": 12}  # enough small lists at once to fill batches
_THREADS_FOR_WHOLE_FRAMES = 2
_LOWEST = -1e300  # stands for a score that is missing or not a number


def forms(track: str, members: int) -> list[list[int]]:
    """Lists the members of each form in which a list is judged: the whole, and the paper's list of four."""
    return [list(range(members)), *[_SHORT_FORM] * (track == "paper")]


def leads_of(track: str, candidate_list: CandidateList, scorer: Scorer) -> list[list[float]]:
    """Scores one list. Four digits keep every lead's sign."""
    scored = ScoredList(candidate_list, scorer)
    rows = []
    for members in forms(track, len(candidate_list)):
        scores = scored.scores_among(np.array(members))[members]
        intact, *wrong = np.nan_to_num(scores, nan=_LOWEST, neginf=_LOWEST, posinf=-_LOWEST)
        rows.append([float(f"{score - intact:.4g}") for score in wrong])
    return rows


def score_track(
    title: str, track: str, config: str, lists: Lists, numbers: Sequence[int], scorer: Scorer, folder: Path
) -> Scores:
    """Scores every list. Each clip's leads are a file in `folder`, so that the work resumes.

    `numbers` has each list's place in the manifest, whose table is `config`.
    """
    threads = _THREADS.get(track, _THREADS_FOR_WHOLE_FRAMES)
    parts = []
    by_clip = itertools.groupby(range(len(lists)), lambda index: entries(config)[numbers[index]].stream.clip)
    with progress(None, title, "list", total=len(lists)) as bar, ThreadPoolExecutor(threads) as pool:
        run = pool.map if scorer.is_thread_safe else map
        for _, of_clip in by_clip:
            indices = list(of_clip)
            path = folder / f"{files.short_hash([numbers[index] for index in indices])}.json"
            if part := files.read_json(path):
                bar.update(len(indices))
            else:
                part, start = {"leads": {}}, _clock()
                scoring = run(lambda one: leads_of(track, one, scorer), map(lists.__getitem__, indices))
                for index, rows in zip(indices, scoring):
                    part["leads"][str(numbers[index])] = rows
                    bar.update()
                files.write(path, json.dumps(part := part | {"seconds": _clock() - start}))
            parts.append(part)
    return {
        "seconds": sum(part["seconds"] for part in parts) / len(lists),
        "timed": how_timed(),
        "sees_previous": scorer.sees_previous,
        "leads": {number: rows for part in parts for number, rows in part["leads"].items()},
    }


def stored_scores(config: str) -> dict[str, Scores]:
    """Reads, by the scorer's name, the scores that the package has for one table of the manifest."""
    return {path.stem: files.read_json(path) for path in sorted((STORED / config).glob("*.json"))}


def how_timed() -> str:
    """Says what `_clock` measures here."""
    device = jax.local_devices()[0]
    return (
        f"CPU time on {platform.machine()}" if device.platform == "cpu" else f"time on {device.device_kind}"
    )


def _clock() -> float:
    """On a CPU it adds up all cores, so that a row depends neither on their number nor on other work."""
    return sum(os.times()[:4]) if jax.default_backend() == "cpu" else time.perf_counter()
