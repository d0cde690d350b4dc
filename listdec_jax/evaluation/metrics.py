"""Judging choices, and scores as predictions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Decision:
    chosen: int  # a member of the list; 0 is the intact frame
    right: bool
    intact_psnr: float  # against the original
    chosen_psnr: float
    chosen_ssim: float  # against the intact frame


def choose(scores: np.ndarray, equals_intact: np.ndarray, psnr: np.ndarray) -> int:
    """The top score's index. A tie goes to the worst wrong frame, so that order never helps."""
    scores = np.where(np.isnan(scores), -np.inf, scores)
    return int(min(np.flatnonzero(scores == scores.max()), key=lambda i: (equals_intact[i], psnr[i])))


def summarise(decisions: Sequence[Decision]) -> dict[str, Any]:
    """Accuracy with its 95% Wilson interval, Eq. 7 of Zhang et al. 2024, and the SSIM of the choices."""
    right = sum(decision.right for decision in decisions)
    intact, system = np.mean([(d.intact_psnr, d.chosen_psnr) for d in decisions], 0).tolist()
    wrong = [decision.chosen_ssim for decision in decisions if not decision.right]
    return {
        "lists": len(decisions),
        "right": right,
        "accuracy": right / len(decisions),
        "interval": interval(right, len(decisions)),
        "s_intact": intact,
        "s_system": system,
        "s_diff": abs(intact - system),
        "ssim_choice": float(np.mean([decision.chosen_ssim for decision in decisions])),
        "ssim_wrong": float(np.mean(wrong)) if wrong else None,
    }


def interval(right: int, count: int) -> list[float]:
    return [float(bound) for bound in stats.binomtest(right, count).proportion_ci(method="wilson")]


def correlations(scores: np.ndarray, targets: np.ndarray) -> dict[str, float | None]:
    """None where a constant leaves them undefined."""
    if not np.isfinite(scores).all() or not np.ptp(scores) or not np.ptp(targets):
        return dict.fromkeys(("srocc", "plcc", "r2"))
    return {
        "srocc": float(stats.spearmanr(scores, targets).statistic),
        "plcc": float(stats.pearsonr(scores, targets).statistic),
        "r2": float(1 - np.mean((scores - targets) ** 2) / np.var(targets)),
    }
