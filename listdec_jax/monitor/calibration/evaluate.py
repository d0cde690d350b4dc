"""Compares the monitor's estimates with the truth, as Valenzise et al. 2012 do in Tables IV and V."""

import collections
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from listdec_jax.errors import InputError
from listdec_jax.monitor.calibration.cases import Truth, load_cases, source_of
from listdec_jax.monitor.calibration.fit import fit
from listdec_jax.monitor.estimator import Estimator, Preset
from listdec_jax.monitor.features import Observation


class Comparison(NamedTuple):
    """Holds how the estimates for one case compare with its truth."""

    confusion: np.ndarray  # (2, 2, 2) counts of blocks, by [truly intra, truly lost, estimated lost]
    mse: np.ndarray  # (frames, 2): estimated, true
    frame_types_right: int  # frames that were rightly taken for intra, or rightly for inter


def evaluate(cases: Iterable[Iterable[tuple[Observation, Truth]]], preset: Preset) -> dict[str, Any]:
    """Runs a preset on cases, and returns what `listdec calibrate evaluate` prints."""
    return summarise([compare(case, preset) for case in cases])


def cross_validate(names: Sequence[str], folds: int, steps: int, seed: int) -> dict[str, Any]:
    """Judges each case by a preset that was fitted to nothing from its source video.

    Returns a summary like that of `evaluate` for each folder of cases.
    """
    sources = sorted({source_of(name) for name in names})
    if not 2 <= folds <= len(sources):
        raise InputError(f"--folds must be from 2 to the number of source videos, {len(sources)}")
    fold_of = {source: number % folds for number, source in enumerate(sources)}
    cases = dict(zip(names, load_cases(names)))

    by_folder = collections.defaultdict(list)
    for fold in range(folds):
        held_out = {name: case for name, case in cases.items() if fold_of[source_of(name)] == fold}
        training = [case for name, case in cases.items() if name not in held_out]
        preset = fit(training, steps, seed)
        for name, case in held_out.items():
            by_folder[str(Path(name).parent)].append(compare(case, preset))
    return {folder: summarise(comparisons) for folder, comparisons in by_folder.items()}


def compare(case: Iterable[tuple[Observation, Truth]], preset: Preset) -> Comparison:
    """Runs a preset on one case, and counts what it gets right."""
    estimator = Estimator(preset)
    confusion = np.zeros((2, 2, 2), int)
    mse = []
    frame_types_right = 0
    for observation, truth in case:
        estimate = estimator(observation)
        np.add.at(confusion[int(truth.intra)], (truth.lost.astype(int), estimate.lost.astype(int)), 1)
        mse.append((estimate.distortion.mean(), truth.distortion.mean()))
        frame_types_right += estimate.intra == truth.intra
    return Comparison(confusion, np.array(mse, float), frame_types_right)


def summarise(comparisons: list[Comparison]) -> dict[str, Any]:
    """Pools the comparisons of many cases. A figure that they leave undefined is None."""
    inter, intra = np.sum([case.confusion for case in comparisons], axis=0)
    frame_mse = np.concatenate([case.mse for case in comparisons])
    case_mse = np.array([case.mse.mean(0) for case in comparisons])
    mean_estimated, mean_true = frame_mse.mean(0).tolist()
    undamaged_estimates = [estimated for estimated, true in case_mse.tolist() if true == 0]
    return {
        "sequences": len(comparisons),
        "frames": len(frame_mse),
        "blocks": {"inter": _rates(inter), "intra": _rates(intra), "all": _rates(inter + intra)},
        "frame_type_accuracy": sum(case.frame_types_right for case in comparisons) / len(frame_mse),
        "pearson_frame": _pearson(frame_mse),
        "pearson_sequence": _pearson(case_mse),
        "mean_mse": {"estimated": mean_estimated, "true": mean_true},
        "undamaged": {
            "sequences": len(undamaged_estimates),
            "mse_of_1_or_more": sum(mse >= 1 for mse in undamaged_estimates),
            "highest_mse": max(undamaged_estimates, default=None),
        },
    }


def _rates(confusion: np.ndarray) -> dict[str, float | None]:
    """Gives the accuracy and the true and false positive rates (Valenzise et al. 2012, Eq. 23, 19 and 20)."""
    (true_negative, false_positive), (false_negative, true_positive) = confusion.tolist()

    def share(part: int, rest: int) -> float | None:
        return part / (part + rest) if part + rest else None

    return {
        "accuracy": share(true_positive + true_negative, false_positive + false_negative),
        "tpr": share(true_positive, false_negative),
        "fpr": share(false_positive, true_negative),
    }


def _pearson(pairs: np.ndarray) -> float | None:
    """Gives the correlation between the columns of (N, 2) values, or None if either is constant."""
    both_vary = np.ptp(pairs, axis=0).all()
    return float(stats.pearsonr(*pairs.T).statistic) if both_vary else None
