"""Judging a no-reference metric on `hevc_corrupted_frames`."""

import collections
import json
from typing import Any

import numpy as np
import tensorflow_datasets as tfds
from etils import epath

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.evaluation.metrics import correlations, interval
from listdec_jax.evaluation.tables import accuracy_cell
from listdec_jax.progress import progress
from listdec_jax.scoring.base import Scorer
from listdec_jax.tables import Table, number


def open_frames(folder: files.PathLike, split: str) -> Any:
    if not (files.resolve(folder) / "dataset_info.json").exists():
        raise InputError(f"{folder}: not a built dataset, whose folder holds dataset_info.json")
    builder = tfds.builder_from_directory(folder)
    if builder.name != "hevc_corrupted_frames" or split not in builder.info.splits:
        raise InputError(f"{folder}: holds {builder.name} with the splits {', '.join(builder.info.splits)}")
    return builder.as_data_source(split)


def judge_metric(title: str, scorer: Scorer, frames: Any, folder: epath.Path) -> dict[str, Any]:
    """Each image's record is a file in `folder`, so that the work resumes."""
    paths = [folder / f"{index}.json" for index in range(len(frames))]
    missing = [index for index, path in enumerate(paths) if not files.read_json(path)]
    for index in progress(missing, title, "image"):
        example = frames[index]
        scene = f"{example['source']!r}/{example['frame_number']}"
        record = scene, bool(example["damaged"]), float(example["psnr"]), scorer.score([example["image"]])[0]
        files.write(paths[index], json.dumps(record))
    scenes, damaged, psnr, scores = map(np.array, zip(*(json.loads(path.read_text()) for path in paths)))

    undamaged, wins = dict(zip(scenes[~damaged], scores[~damaged])), collections.defaultdict(list)
    for scene, score in zip(scenes[damaged], scores[damaged]):
        wins[scene].append(undamaged[scene] > score)
    found = correlations(scores, psnr)
    return {
        "images": len(paths),
        "srocc": found["srocc"],
        "plcc": found["plcc"],
        "pairs": _share([won for scene in wins.values() for won in scene]),
        "ranking": _share([all(scene) for scene in wins.values()]),
    }


def metrics_table(results: dict[str, Any]) -> Table:
    def cell(share: dict[str, Any]) -> str:
        return accuracy_cell(share | {"lists": share["count"]}) if share["count"] else "n/a"

    rows = []
    for name, found in results.items():
        correlated = (number(found[key], 3) for key in ("srocc", "plcc"))
        rows.append([name, *correlated, cell(found["ranking"]), cell(found["pairs"])])
    return [["Method", "SROCC", "PLCC", "Undamaged frame first", "Undamaged above one damaged"], *rows]


def _share(outcomes: list[bool]) -> dict[str, Any]:
    right, count = int(sum(outcomes)), len(outcomes)
    rates = {"accuracy": right / count, "interval": interval(right, count)} if count else {}
    return {"right": right, "count": count, **rates}
