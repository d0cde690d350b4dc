"""Judging image quality assessment (IQA) metrics on `hevc_corrupted_frames`."""

import collections
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from etils import epath

from listdec_jax.data.images import FIGURES, Example, figures_of, index_by_frame
from listdec_jax.errors import InputError
from listdec_jax.evaluation.metrics import by_clip, correlations, interval
from listdec_jax.evaluation.tables import accuracy_cell
from listdec_jax.output.progress import progress
from listdec_jax.output.tables import Table, number
from listdec_jax.scoring.base import Scorer
from listdec_jax.storage import files
from listdec_jax.video.images import decode_png

Record = dict[str, Any]  # an image's `FIGURES`, its "score", and whether that was "with_previous"

_CORRELATIONS = ("srocc", "plcc", "krcc")
_ALSO_SEEN = {
    "full_reference": "the original (full-reference)",
    "sees_previous": "the previous frame",
    "compares": "the frame's other versions",
}


def score_images(
    images: Any, scorers: Mapping[str, Scorer], folders: Mapping[str, epath.Path]
) -> dict[str, list[Record]]:
    """Scores every image with every scorer, and returns each scorer's records in the order of the images.

    Each record is also a file in its scorer's folder, so that stopped work resumes.
    """
    versions_of_frames = collections.defaultdict(list)
    for index, twin in enumerate(index_by_frame(images, lambda _: None)[1]):
        versions_of_frames[twin].append(index)
    records: dict[str, dict[int, Record]] = {title: {} for title in scorers}
    for versions in progress(versions_of_frames.values(), "scoring", "frame"):
        read, decode = (
            functools.cache(images.__getitem__),
            functools.cache(decode_png),
        )  # once for all scorers
        for title, scorer in scorers.items():
            for indices in [versions] if scorer.compares else [[index] for index in versions]:
                paths = [folders[title] / f"{index}.json" for index in indices]
                if not all(found := list(map(files.read_json, paths))):
                    found = score_together(scorer, list(map(read, indices)), decode)
                    for path, record in zip(paths, found):
                        files.write_json(path, record)
                records[title].update(zip(indices, found))
    return {title: [by_index[index] for index in range(len(images))] for title, by_index in records.items()}


def score_together(
    scorer: Scorer, versions: list[Example], decode: Callable[[bytes], np.ndarray] = decode_png
) -> list[Record]:
    """Makes the records of versions of one frame. If the scorer fails, the error also names the frame."""
    first = versions[0]
    previous = decode(first["previous"]) if scorer.sees_previous and first.get("has_previous") else None
    images = [decode(example["image"]) for example in versions]
    try:
        if scorer.compares:
            scores = scorer.score(images, previous).tolist()
        else:
            reference = decode(first["reference"]) if scorer.needs_reference else images[0]
            scores = [scorer.score_against(image, reference, previous) for image in images]
    except InputError as error:
        where = f"on frame {first['frame_number']} of {first['source'].decode()}"
        raise InputError(f"{error}, {where}") from error.__cause__
    return [
        figures_of(example) | {"with_previous": previous is not None, "score": score}
        for example, score in zip(versions, scores)
    ]


def judge_metric(
    records: list[Record], against: str = "psnr", lower_is_better: bool = False
) -> dict[str, Any]:
    """Computes a metric's correlations with a label, and how often it prefers the undamaged image.

    "pairs" compares the undamaged image with each damaged version of the same frame. "ranking" counts the
    frames in which it beats them all.
    """
    if lower_is_better:
        records = [record | {"score": -record["score"]} for record in records]
    by_frame = collections.defaultdict(list)
    for record in records:
        by_frame[record["source"], record["frame_number"]].append(record)
    pairs = []
    rankings = []
    for (source, _), images in by_frame.items():
        (undamaged,) = (image["score"] for image in images if not image["damaged"])
        wins = [undamaged > image["score"] for image in images if image["damaged"]]
        pairs += [(source, won) for won in wins]
        if wins:
            rankings.append((source, all(wins)))

    scores = np.array([record["score"] for record in records])
    with_labels = correlations(scores, np.array([record[against] for record in records]))
    return {
        "images": len(records),
        "sees_previous": any(record.get("with_previous") for record in records),
        "lower_is_better": lower_is_better,
        **{name: with_labels[name] for name in _CORRELATIONS},
        "pairs": _accuracy(pairs),
        "ranking": _accuracy(rankings),
    }


def _accuracy(outcomes: list[tuple[str, bool]]) -> dict[str, Any]:
    """Counts the right outcomes, each of which comes with its clip. If there are any, adds their share."""
    right = sum(won for _, won in outcomes)
    rates = {"accuracy": right / len(outcomes), "interval": interval(by_clip(outcomes))} if outcomes else {}
    return {"right": right, "count": len(outcomes), **rates}


def metrics_table(results: dict[str, Any], against: str) -> Table:
    """Makes a row for each metric, from its result of `judge_metric`."""

    def cell(accuracy: dict[str, Any]) -> str:
        return accuracy_cell(accuracy | {"lists": accuracy["count"]}) if accuracy["count"] else "n/a"

    rows = [
        [
            name + " (lower is better)" * result["lower_is_better"],
            *(number(result[key], 3) for key in _CORRELATIONS),
            cell(result["ranking"]),
            cell(result["pairs"]),
            " and ".join(text for key, text in _ALSO_SEEN.items() if result[key]),
        ]
        for name, result in results.items()
    ]
    headings = [name.upper() + " with SSIM" * (against == "ssim") for name in _CORRELATIONS]
    return [
        ["Method", *headings, "Undamaged frame first", "Undamaged above one damaged", "Also sees"],
        *rows,
    ]


def scores_table(records: Mapping[str, list[Record]]) -> Table:
    """Makes a row for each image: its index in the split, its origin and labels, and every method's score."""
    rows = [
        [index, *(of_image[0][name] for name in FIGURES), *(record["score"] for record in of_image)]
        for index, of_image in enumerate(zip(*records.values()))
    ]
    # A method that is named like a label must not be mistaken for it.
    titles = [f"{title} score" if title in ("index", *FIGURES) else title for title in records]
    return [["index", *FIGURES, *titles], *rows]
