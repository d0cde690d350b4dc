"""The monitor against the truth, by the measures of the paper's Tables IV and V."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import stats

from listdec_jax.monitor.cases import Truth
from listdec_jax.monitor.estimate import Estimator
from listdec_jax.monitor.features import Observation
from listdec_jax.monitor.presets import Preset


def evaluate(cases: Iterable[Iterable[tuple[Observation, Truth]]], preset: Preset) -> dict[str, Any]:
    confusion = {kind: np.zeros((2, 2), int) for kind in ("inter", "intra")}  # [truth, estimate]
    sequences, intra_right = [], 0
    for case in cases:
        estimator, pairs = Estimator(preset), []
        for seen, truth in case:
            estimate = estimator(seen)
            np.add.at(confusion["intra" if truth.intra else "inter"], (1 * truth.lost, 1 * estimate.lost), 1)
            intra_right += estimate.intra == truth.intra
            pairs.append((estimate.distortion.mean(), truth.distortion.mean()))
        sequences.append(np.array(pairs))
    frames, means = np.concatenate(sequences), np.array([pairs.mean(0) for pairs in sequences])
    return {
        "sequences": len(sequences),
        "frames": len(frames),
        "blocks": {
            kind: _rates(counts) for kind, counts in (confusion | {"all": sum(confusion.values())}).items()
        },
        "frame_type_accuracy": intra_right / len(frames),
        "pearson_frame": _pearson(frames),
        "pearson_sequence": _pearson(means),
        "mean_mse": dict(zip(("estimated", "true"), frames.mean(0).tolist())),
    }


def _rates(counts: Any) -> dict[str, float | None]:
    (true_negative, false_positive), (false_negative, true_positive) = counts.tolist()

    def share(part: int, rest: int) -> float | None:
        return part / (part + rest) if part + rest else None

    return {
        "accuracy": share(true_positive + true_negative, false_positive + false_negative),
        "tpr": share(true_positive, false_negative),
        "fpr": share(false_positive, true_negative),
    }


def _pearson(pairs: np.ndarray) -> float | None:
    return float(stats.pearsonr(*pairs.T).statistic) if np.ptp(pairs, 0).all() else None
