"""The figures of an evaluation: how often a choice is right, and how scores correlate with labels."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from listdec_jax.storage import files

# For each clip, how many choices were right, and how many were made. A mean over seeds may be fractional.
Counts = Mapping[str, Sequence[float]]

_RESAMPLES = 10_000  # of the bootstrap; enough for an interval in whole percent
_PERMUTATIONS = 100_000  # enough for p-values that stay small after a correction
_QUANTILES = (0.025, 0.975)  # the ends of a 95% interval
_POWER = 0.8
_FEWEST_WINS = 6  # a method must win in so many clips for a p-value under 0.05, even if it loses in none


@dataclass(frozen=True)
class Decision:
    """The frame that a scorer chose from one list, and how good that frame is."""

    chosen: int  # a member of the list; 0 is the intact frame
    right: bool  # whether its pixels equal the intact frame's
    intact_psnr: float  # against the original
    chosen_psnr: float
    chosen_ssim: float  # against the intact frame
    clip: str = ""
    yuv_loss: float = 0.0  # the YUV PSNR of the intact frame, less that of the chosen one
    contents: str = ""  # a hash of the frames that were on the list
    has_original: bool = True  # if not, the PSNRs are against the intact frame


def choose(scores: np.ndarray, equals_intact: np.ndarray, psnr: np.ndarray) -> int:
    """Returns the index of the top score. All three arrays have one entry for each frame.

    A tie goes to the worst wrong frame, so that neither the order nor a constant score can help.
    """
    scores = np.where(np.isnan(scores), -np.inf, scores)
    tied = np.flatnonzero(scores == scores.max())
    return int(min(tied, key=lambda index: (equals_intact[index], psnr[index])))


def summarise(decisions: Sequence[Decision]) -> dict[str, Any]:
    """Computes the accuracy with its 95% interval, the mean PSNRs, and the SSIM of the choices.

    S_intact, S_system and their difference S_diff are those of Zhang et al. 2024, Eq. 7. They are None
    if any list lacks its original. Two summaries have the same `identity` if they are of the same lists.
    """
    right = sum(decision.right for decision in decisions)
    counts = by_clip((decision.clip, decision.right) for decision in decisions)
    psnrs = [(decision.intact_psnr, decision.chosen_psnr) for decision in decisions]
    s_intact, s_system = np.mean(psnrs, axis=0).tolist()
    decibels = {
        "s_intact": s_intact,
        "s_system": s_system,
        "s_diff": abs(s_intact - s_system),
        "s_diff_yuv": abs(float(np.mean([decision.yuv_loss for decision in decisions]))),
    }
    wrong_ssims = [decision.chosen_ssim for decision in decisions if not decision.right]
    return {
        "lists": len(decisions),
        "clips": len({decision.clip for decision in decisions}),
        "right": right,
        "accuracy": right / len(decisions),
        "interval": interval(counts),
        **(decibels if all(decision.has_original for decision in decisions) else dict.fromkeys(decibels)),
        "ssim_choice": float(np.mean([decision.chosen_ssim for decision in decisions])),
        "ssim_wrong": float(np.mean(wrong_ssims)) if wrong_ssims else None,
        "by_clip": counts,
        "identity": files.short_hash(sorted((decision.clip, decision.contents) for decision in decisions)),
    }


def by_clip(outcomes: Iterable[tuple[str, bool]]) -> dict[str, list[int]]:
    """Counts outcomes, each of which comes with its clip, as `Counts`."""
    counts: dict[str, list[int]] = collections.defaultdict(lambda: [0, 0])
    for clip, is_right in outcomes:
        counts[clip][0] += bool(is_right)
        counts[clip][1] += 1
    return dict(counts)


def mean_counts(summaries: Sequence[dict[str, Any]]) -> Counts:
    """Averages the counts of several seeds clip by clip, so that more seeds do not pass for more lists."""
    counts = [summary["by_clip"] for summary in summaries]
    return {clip: np.mean([of_seed[clip] for of_seed in counts], axis=0).tolist() for clip in counts[0]}


def paired_test(ours: Counts, theirs: Counts) -> tuple[float, float]:
    """Compares two methods on the same lists. Returns the gain in accuracy, and its two-sided p-value.

    It is a paired permutation test with the clip as its unit, since lists of one clip are alike.
    """
    gains = np.array([ours[clip][0] - theirs[clip][0] for clip in sorted(ours)], float)
    gain = float(gains.sum() / sum(count for _, count in ours.values()))
    gains = gains[~np.isclose(gains, 0)]
    if len(gains) < 2:
        return gain, 1.0
    test = stats.permutation_test(
        (gains,), np.sum, permutation_type="samples", n_resamples=_PERMUTATIONS, random_state=0
    )
    return gain, float(test.pvalue)


def gain_interval(ours: Counts, theirs: Counts) -> tuple[list[float], float] | None:
    """Gives the 95% interval of `paired_test`'s gain, and the least gain that these lists would have shown.

    That is the gain which the test finds four times in five. Both take the clip as their unit, so one clip
    gives neither. The variance is that of a ratio of sums over clusters (Cochran 1977, 9A.2), plus that of
    one list, since two methods that agree on these lists need not agree on others.
    """
    gains, lists = np.array([(ours[clip][0] - theirs[clip][0], ours[clip][1]) for clip in ours], float).T
    clips, total = len(gains), lists.sum()
    if clips < 2:
        return None
    gain = gains.sum() / total
    error = np.sqrt(1 + clips / (clips - 1) * np.sum((gains - gain * lists) ** 2)) / total
    reach, power = stats.t.ppf([_QUANTILES[1], _POWER], clips - 1) * error
    ends = np.clip([gain - reach, gain + reach], -1, 1)
    return ends.tolist(), float(min(max(reach + power, _FEWEST_WINS / total), 1))


def interval(counts: Counts) -> list[float]:
    """Returns a 95% interval for the share of right choices.

    Lists of one clip are alike, so the bootstrap resamples whole clips. It finds no spread where all
    clips agree, so the interval is widened to hold Wilson's, which takes the lists as independent.
    """
    # Sorted, so that the order of the lists does not change the result.
    right, count = np.array(sorted(map(tuple, counts.values()))).T
    clips = len(counts)
    times_drawn = np.random.default_rng(0).multinomial(clips, np.full(clips, 1 / clips), size=_RESAMPLES)
    accuracies = (times_drawn @ right) / (times_drawn @ count)
    low, high = np.quantile(accuracies, _QUANTILES)
    wilson = stats.binomtest(round(right.sum()), round(count.sum())).proportion_ci(method="wilson")
    return [float(min(low, wilson.low)), float(max(high, wilson.high))]


def correlations(scores: np.ndarray, targets: np.ndarray) -> dict[str, float | None]:
    """Computes Spearman's, Pearson's and Kendall's correlations, and the R² of two (N,) arrays.

    All are None if a score is not finite, or if either array is constant.
    """
    if not np.isfinite(scores).all() or not np.ptp(scores) or not np.ptp(targets):
        return dict.fromkeys(("srocc", "plcc", "krcc", "r2"))
    return {
        "srocc": float(stats.spearmanr(scores, targets).statistic),
        "plcc": float(stats.pearsonr(scores, targets).statistic),
        "krcc": float(stats.kendalltau(scores, targets).statistic),
        "r2": float(1 - np.mean((scores - targets) ** 2) / np.var(targets)),
    }


def fit_sums(scores: np.ndarray, labels: np.ndarray) -> list[float] | None:
    """Sums what `window_r2` needs of one list, given its (frames, rows, columns) scores and labels.

    Returns the count of windows, and the sums of their labels, squared labels and squared errors; or None
    if the two grids differ. A frame's only label counts for each of its windows.
    """
    if labels.shape[1:] not in (scores.shape[1:], (1, 1)) or not np.isfinite(scores).all():
        return None
    labels = np.broadcast_to(labels, scores.shape).astype(float)
    return [scores.size, float(labels.sum()), float((labels**2).sum()), float(((scores - labels) ** 2).sum())]


def window_r2(fits: Sequence[list[float] | None]) -> float | None:
    """Computes R² over all windows (Guichemerre et al. 2023, Eq. 5), from each list's `fit_sums`."""
    if None in fits:
        return None
    count, labels, squares, errors = np.sum(np.array(fits), axis=0)
    spread = squares - labels**2 / count
    return float(1 - errors / spread) if spread > 0 else None
