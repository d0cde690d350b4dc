"""The monitor against the truth, by the measures of the paper's Tables IV and V.

Calibration over many videos: simulating their cases, measuring them, and cross-validating a fit.
"""

import collections
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
from scipy import stats

from listdec_jax.errors import InputError
from listdec_jax.monitor.calibration.cases import Case, Simulation, Truth, read_case, source_of, write_cases
from listdec_jax.monitor.calibration.fit import fit
from listdec_jax.monitor.estimator import Estimator, Preset
from listdec_jax.monitor.features import Observation
from listdec_jax.progress import progress
from listdec_jax.video.clip import Clip
from listdec_jax.video.generated import KINDS, generate_video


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


def simulate(
    sources: list[Clip],
    generated: int,
    folder: Path,
    rates: list[float],
    settings: list[Simulation],
    seed: int,
) -> int:
    """The videos take `settings` in turn. A generated one gets one rate. Returns the number of cases."""
    if len({source.name for source in sources}) < len(sources):
        raise InputError("two sources have the same file name, and would write the same cases")
    rng, turns = np.random.default_rng(abs(seed)), itertools.cycle(settings)
    for source, chosen in zip(progress(sources, "simulating", "clip"), turns):
        frames = list(itertools.islice(source.frames(), chosen.count))
        write_cases(folder / source.name, frames, rates, chosen, rng)
    numbers = progress(range(generated), "generating", "clip")
    for number, kind, chosen in zip(numbers, itertools.cycle(KINDS), turns):
        frames = generate_video(kind, chosen.count, chosen.shape, rng)
        write_cases(folder / f"{kind}.{seed}.{number}", frames, [rng.choice(rates)], chosen, rng)
    return len(sources) * len(rates) + max(generated, 0)


def measure(names: Sequence[str]) -> list[Case]:
    tasks = (joblib.delayed(list)(read_case(name)) for name in names)
    cases = joblib.Parallel(-1, backend="threading", return_as="generator")(tasks)
    return list(progress(cases, "measuring", "case", total=len(names)))


def cross_validate(names: Sequence[str], folds: int, steps: int, seed: int) -> dict[str, Any]:
    """Each case is judged by a preset that saw nothing of its source. One result for each folder."""
    sources = sorted(set(map(source_of, names)))
    if not 2 <= folds <= len(sources):
        raise InputError(f"--folds must be from 2 to the number of source videos, {len(sources)}")
    fold_of = {source: number % folds for number, source in enumerate(sources)}
    cases, compared = dict(zip(names, measure(names))), collections.defaultdict(list)
    for fold in range(folds):
        held_out = {name: case for name, case in cases.items() if fold_of[source_of(name)] == fold}
        preset = fit([case for name, case in cases.items() if name not in held_out], steps, seed)
        for name, case in held_out.items():
            compared[str(Path(name).parent)].append(compare(case, preset))
    return {folder: summarise(comparisons) for folder, comparisons in compared.items()}
