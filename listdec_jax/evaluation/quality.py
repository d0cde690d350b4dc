"""Judging quality metrics on `hevc_corrupted_frames`."""

import collections
from collections.abc import Mapping
from typing import Any

import numpy as np
from etils import epath

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.evaluation.metrics import correlations, interval
from listdec_jax.evaluation.tables import accuracy_cell
from listdec_jax.progress import progress
from listdec_jax.scoring.base import Scorer
from listdec_jax.tables import Table, number

Record = dict[str, Any]  # an image's `_FEATURES`, and its "score"

_FEATURES = ("source", "frame_number", "qp", "intra", "damaged", "flip_position", "psnr", "ssim")


def score_images(
    images: Any, scorers: Mapping[str, Scorer], folders: Mapping[str, epath.Path]
) -> dict[str, list[Record]]:
    """Scores every image with every scorer. Each record is a file in its scorer's folder, so work resumes."""
    records: dict[str, list[Record]] = {title: [] for title in scorers}
    for index in progress(range(len(images)), "scoring", "image"):
        example = None
        for title, scorer in scorers.items():
            path = folders[title] / f"{index}.json"
            if not (record := files.read_json(path)):
                example = example or images[index]
                files.write_json(path, record := _record(scorer, example))
            records[title].append(record)
    return records


def _record(scorer: Scorer, example: dict[str, Any]) -> Record:
    record = {name: np.asarray(example[name]).item() for name in _FEATURES}
    record["source"] = record["source"].decode()
    try:
        return record | {"score": scorer.score_against(example["image"], example["reference"])}
    except InputError as error:
        where = f"on frame {record['frame_number']} of {record['source']}"
        raise InputError(f"{error}, {where}") from error.__cause__


def judge_metric(records: list[Record]) -> dict[str, Any]:
    """Gives a metric's correlations with PSNR, and how often it puts the undamaged image on top."""
    scenes = collections.defaultdict(list)
    for record in records:
        scenes[record["source"], record["frame_number"]].append(record)
    pairs, rankings = [], []
    for (source, number_in_clip), images in scenes.items():
        undamaged = [image["score"] for image in images if not image["damaged"]]
        if len(undamaged) != 1:
            raise InputError(f"{source} has several frames {number_in_clip}; build the dataset without views")
        wins = [undamaged[0] > image["score"] for image in images if image["damaged"]]
        pairs += [(source, won) for won in wins]
        rankings += [(source, all(wins))] if wins else []
    found = correlations(*(np.array([record[key] for record in records]) for key in ("score", "psnr")))
    return {
        "images": len(records),
        "srocc": found["srocc"],
        "plcc": found["plcc"],
        "pairs": _share(pairs),
        "ranking": _share(rankings),
    }


def metrics_table(results: dict[str, Any]) -> Table:
    def cell(share: dict[str, Any]) -> str:
        return accuracy_cell(share | {"lists": share["count"]}) if share["count"] else "n/a"

    rows = []
    for name, found in results.items():
        correlated = (number(found[key], 3) for key in ("srocc", "plcc"))
        rows.append([name, *correlated, cell(found["ranking"]), cell(found["pairs"])])
    return [["Method", "SROCC", "PLCC", "Undamaged frame first", "Undamaged above one damaged"], *rows]


def scores_table(records: Mapping[str, list[Record]]) -> Table:
    """Gives a row for each image: its index in the split, its origin and labels, and every method's score."""
    rows = [
        [index, *(of_image[0][name] for name in _FEATURES), *(record["score"] for record in of_image)]
        for index, of_image in enumerate(zip(*records.values()))
    ]
    # A method that is named like a label must not be mistaken for it.
    titles = [f"{title} score" if title in ("index", *_FEATURES) else title for title in records]
    return [["index", *_FEATURES, *titles], *rows]


def _share(outcomes: list[tuple[str, bool]]) -> dict[str, Any]:
    """Sums up outcomes, each of which comes with its clip."""
    right = sum(won for _, won in outcomes)
    rates = {"accuracy": right / len(outcomes), "interval": interval(outcomes)} if outcomes else {}
    return {"right": right, "count": len(outcomes), **rates}
