"""Judging choices, and scores as predictions."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

_RESAMPLES = 10_000


@dataclass(frozen=True)
class Decision:
    chosen: int  # a member of the list; 0 is the intact frame
    right: bool
    intact_psnr: float  # against the original
    chosen_psnr: float
    chosen_ssim: float  # against the intact frame
    clip: str = ""


def choose(scores: np.ndarray, equals_intact: np.ndarray, psnr: np.ndarray) -> int:
    """The top score's index. A tie goes to the worst wrong frame, so that order never helps."""
    scores = np.where(np.isnan(scores), -np.inf, scores)
    return int(min(np.flatnonzero(scores == scores.max()), key=lambda i: (equals_intact[i], psnr[i])))


def summarise(decisions: Sequence[Decision]) -> dict[str, Any]:
    """Accuracy with its 95% interval, Eq. 7 of Zhang et al. 2024, and the SSIM of the choices."""
    right = sum(decision.right for decision in decisions)
    intact, system = np.mean([(d.intact_psnr, d.chosen_psnr) for d in decisions], 0).tolist()
    wrong = [decision.chosen_ssim for decision in decisions if not decision.right]
    return {
        "lists": len(decisions),
        "clips": len({decision.clip for decision in decisions}),
        "right": right,
        "accuracy": right / len(decisions),
        "interval": interval([(decision.clip, decision.right) for decision in decisions]),
        "s_intact": intact,
        "s_system": system,
        "s_diff": abs(intact - system),
        "ssim_choice": float(np.mean([decision.chosen_ssim for decision in decisions])),
        "ssim_wrong": float(np.mean(wrong)) if wrong else None,
    }


def interval(outcomes: Sequence[tuple[str, bool]]) -> list[float]:
    """Gives a 95% interval for the share of right outcomes, each of which comes with its clip.

    Lists of one clip are alike, so the bootstrap resamples whole clips. It finds no spread where all
    clips agree, so the interval is widened to hold Wilson's, which takes the lists as independent.
    """
    by_clip = collections.defaultdict(list)
    for clip, is_right in outcomes:
        by_clip[clip].append(is_right)
    right, count = np.array(sorted((sum(ones), len(ones)) for ones in by_clip.values())).T
    draws = np.random.default_rng(0).multinomial(len(count), np.full(len(count), 1 / len(count)), _RESAMPLES)
    low, high = np.quantile(draws @ right / (draws @ count), [0.025, 0.975])
    wilson = stats.binomtest(int(right.sum()), int(count.sum())).proportion_ci(method="wilson")
    return [float(min(low, wilson.low)), float(max(high, wilson.high))]


def correlations(scores: np.ndarray, targets: np.ndarray) -> dict[str, float | None]:
    """None where a constant leaves them undefined."""
    if not np.isfinite(scores).all() or not np.ptp(scores) or not np.ptp(targets):
        return dict.fromkeys(("srocc", "plcc", "r2"))
    return {
        "srocc": float(stats.spearmanr(scores, targets).statistic),
        "plcc": float(stats.pearsonr(scores, targets).statistic),
        "r2": float(1 - np.mean((scores - targets) ** 2) / np.var(targets)),
    }
