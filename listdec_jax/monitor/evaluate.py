"""The monitor against the truth, by the measures of the paper's Tables IV and V."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from listdec_jax.monitor.cases import Truth
from listdec_jax.monitor.estimate import Estimator
from listdec_jax.monitor.features import Observation
from listdec_jax.monitor.presets import Preset


class Comparison(NamedTuple):
    """Of one case."""

    confusion: np.ndarray  # of blocks: [truly intra, truly lost, estimated lost]
    mse: np.ndarray  # (frames, 2): estimated, true
    types_right: int


def evaluate(cases: Iterable[Iterable[tuple[Observation, Truth]]], preset: Preset) -> dict[str, Any]:
    return summarise([compare(case, preset) for case in cases])


def compare(case: Iterable[tuple[Observation, Truth]], preset: Preset) -> Comparison:
    estimator, confusion, pairs, types_right = Estimator(preset), np.zeros((2, 2, 2), int), [], 0
    for seen, truth in case:
        estimate = estimator(seen)
        np.add.at(confusion[int(truth.intra)], (1 * truth.lost, 1 * estimate.lost), 1)
        types_right += estimate.intra == truth.intra
        pairs.append((estimate.distortion.mean(), truth.distortion.mean()))
    return Comparison(confusion, np.array(pairs, float), types_right)


def summarise(comparisons: list[Comparison]) -> dict[str, Any]:
    inter, intra = sum(case.confusion for case in comparisons)  # type: ignore[misc]
    frames = np.concatenate([case.mse for case in comparisons])
    means = np.array([case.mse.mean(0) for case in comparisons])
    undamaged = means[means[:, 1] == 0, 0].tolist()
    return {
        "sequences": len(comparisons),
        "frames": len(frames),
        "blocks": {"inter": _rates(inter), "intra": _rates(intra), "all": _rates(inter + intra)},
        "frame_type_accuracy": sum(case.types_right for case in comparisons) / len(frames),
        "pearson_frame": _pearson(frames),
        "pearson_sequence": _pearson(means),
        "mean_mse": dict(zip(("estimated", "true"), frames.mean(0).tolist())),
        "undamaged": {
            "sequences": len(undamaged),
            "mse_of_1_or_more": sum(mse >= 1 for mse in undamaged),
            "highest_mse": max(undamaged, default=None),
        },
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
