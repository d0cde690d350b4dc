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

_SLIGHT_MSE = 20  # slight damage adds less to a frame's mean squared error; that much alone gives 35 dB
_CORRELATIONS = ("srocc", "plcc", "krcc")
_RESAMPLES = 1000
_FEWEST_CLIPS = 5  # resampling fewer gives an interval that is far too narrow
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

    "slight" has the same figures for slight damage alone. Such an image's label depends mostly on its
    content. So there we correlate how far the score and the label fall from the undamaged image's.
    """
    if lower_is_better:
        records = [record | {"score": -record["score"]} for record in records]
    undamaged = {_frame(record): record for record in records if not record["damaged"]}
    pairs = [(undamaged[_frame(record)], record) for record in records if record["damaged"]]
    slight = [(twin, image) for twin, image in pairs if _mse(image) - _mse(twin) < _SLIGHT_MSE]
    falls = [
        (image["source"], twin["score"] - image["score"], twin[against] - image[against])
        for twin, image in slight
    ]
    return {
        "sees_previous": any(record.get("with_previous") for record in records),
        "lower_is_better": lower_is_better,
        **_correlations([(record["source"], record["score"], record[against]) for record in records]),
        **_choices(pairs),
        "slight": _correlations(falls) | _choices(slight),
    }


def _frame(record: Record) -> tuple[str, int]:
    return record["source"], record["frame_number"]


def _mse(record: Record) -> float:
    return 255**2 / 10 ** (record["psnr"] / 10)


def _correlations(images: list[tuple[str, float, float]]) -> dict[str, Any]:
    """Correlates scores with labels, given each image's clip, score and label. Adds the 95% intervals."""
    of_clips = collections.defaultdict(list)
    for clip, *point in sorted(images):
        of_clips[clip].append(point)
    clips = [np.array(points) for points in of_clips.values()]
    found = correlations(*np.concatenate(clips).T) if clips else {}
    has_intervals = len(clips) >= _FEWEST_CLIPS and found["srocc"] is not None
    intervals = _intervals(clips) if has_intervals else {}
    return {
        "images": len(images),
        "clips": len(clips),
        **{name: found.get(name) for name in _CORRELATIONS},
        **{f"{name}_interval": intervals.get(name) for name in _CORRELATIONS},
    }


def _intervals(clips: list[np.ndarray]) -> dict[str, list[float]]:
    """Resamples whole clips, since their images are alike. Each is (images, 2): scores and labels."""
    draws = np.random.default_rng(0).choice(len(clips), (_RESAMPLES, len(clips)))
    resampled = [correlations(*np.concatenate([clips[clip] for clip in drawn]).T) for drawn in draws]
    # A draw whose scores are constant counts as one with no correlation.
    return {
        name: np.quantile([found[name] or 0.0 for found in resampled], (0.025, 0.975)).tolist()
        for name in _CORRELATIONS
    }


def _choices(pairs: list[tuple[Record, Record]]) -> dict[str, Any]:
    """Counts the "pairs" that the undamaged image wins, and as "ranking" the frames where it wins all."""
    wins = collections.defaultdict(list)
    for undamaged, damaged in pairs:
        wins[_frame(damaged)].append(undamaged["score"] > damaged["score"])
    return {
        "pairs": _accuracy([(clip, won) for (clip, _), of_frame in wins.items() for won in of_frame]),
        "ranking": _accuracy([(clip, all(of_frame)) for (clip, _), of_frame in wins.items()]),
    }


def _accuracy(outcomes: list[tuple[str, bool]]) -> dict[str, Any]:
    """Counts the right outcomes, each of which comes with its clip. If there are any, adds their share."""
    right = sum(won for _, won in outcomes)
    rates = {"accuracy": right / len(outcomes), "interval": interval(by_clip(outcomes))} if outcomes else {}
    return {"right": right, "count": len(outcomes), **rates}


def metrics_tables(methods: dict[str, Any], against: str) -> dict[str, Table]:
    """Makes a table of all images and one of slight damage, by caption, from results of `judge_metric`."""

    def correlation(value: float | None, ends: list[float] | None) -> str:
        return number(value, 3) + (f" ({ends[0]:.2f} to {ends[1]:.2f})" if ends else "")

    def share(accuracy: dict[str, Any]) -> str:
        return accuracy_cell(accuracy | {"lists": accuracy["count"]}) if accuracy["count"] else "n/a"

    def cells(figures: dict[str, Any]) -> list[str]:
        return [
            *(correlation(figures[name], figures[f"{name}_interval"]) for name in _CORRELATIONS),
            share(figures["ranking"]),
            share(figures["pairs"]),
        ]

    def caption(subject: str, figures: dict[str, Any]) -> str:
        too_few = f"; a correlation's interval needs {_FEWEST_CLIPS}" * (figures["clips"] < _FEWEST_CLIPS)
        return f"{subject} (images: {figures['images']}, clips: {figures['clips']}{too_few})"

    headings = [name.upper() + " with SSIM" * (against == "ssim") for name in _CORRELATIONS]
    header = ["Method", *headings, "Undamaged frame first", "Undamaged above one damaged"]
    whole, slight = [[*header, "Also sees"]], [header]
    for name, result in methods.items():
        title = name + " (lower is better)" * result["lower_is_better"]
        also_seen = " and ".join(text for key, text in _ALSO_SEEN.items() if result[key])
        whole.append([title, *cells(result), also_seen])
        slight.append([title, *cells(result["slight"])])
    first = next(iter(methods.values()))
    return {caption("All damage", first): whole, caption("Slight damage alone", first["slight"]): slight}


def scores_table(records: Mapping[str, list[Record]]) -> Table:
    """Makes a row for each image: its index in the split, its origin and labels, and every method's score."""
    rows = [
        [index, *(of_image[0][name] for name in FIGURES), *(record["score"] for record in of_image)]
        for index, of_image in enumerate(zip(*records.values()))
    ]
    # A method that is named like a label must not be mistaken for it.
    titles = [f"{title} score" if title in ("index", *FIGURES) else title for title in records]
    return [["index", *FIGURES, *titles], *rows]
