"""Testing the papers' claims against a sweep. Each row of `claims.csv` says that one method beats another."""

import collections
import csv
from collections.abc import Callable, Sequence
from importlib import resources

import numpy as np
from scipy import stats

from listdec_jax.evaluation.comparison import Row
from listdec_jax.evaluation.metrics import Decision
from listdec_jax.tables import Table

SIGNIFICANCE = 0.05


def judge_claims(decisions_of: Callable[[Row], list[Decision]]) -> Table:
    """Gives a verdict on each claim.

    Args:
      decisions_of: Gives the decisions of a row's `method` on its lists, or none if it was not run.
    """
    table = [["Source", "Claim", "Right, claimed better", "Right, claimed worse", "p", "Verdict"]]
    for claim in published_claims():
        better, worse = (decisions_of(claim | {"method": claim[side]}) for side in ("better", "worse"))
        cells = ["", "", "", "not run"]
        if better and worse:
            p_value, verdict = compare_methods(better, worse)
            cells = [_count(better), _count(worse), f"{p_value:.3f}", verdict]
        table.append([claim["paper"], claim["claim"], *cells])
    return table


def published_claims() -> list[Row]:
    return list(csv.DictReader((resources.files(__package__) / "claims.csv").read_text().splitlines()))


def compare_methods(better: Sequence[Decision], worse: Sequence[Decision]) -> tuple[float, str]:
    """Tests whether the first method is right more often, and returns the two-sided p-value and a verdict.

    Lists of one clip are alike, so this permutation test swaps the two methods for whole clips.
    """
    ours, theirs = _accuracy_by_clip(better), _accuracy_by_clip(worse)
    gains = np.array([ours[clip] - theirs[clip] for clip in ours if ours[clip] != theirs[clip]])
    if len(gains) < 2:
        return 1.0, "cannot tell"
    test = stats.permutation_test((gains,), np.sum, permutation_type="samples", random_state=0)
    if test.pvalue >= SIGNIFICANCE:
        return float(test.pvalue), "cannot tell"
    return float(test.pvalue), "supported" if gains.sum() > 0 else "contradicted"


def _accuracy_by_clip(decisions: Sequence[Decision]) -> dict[str, float]:
    outcomes = collections.defaultdict(list)
    for decision in decisions:
        outcomes[decision.clip].append(decision.right)
    return {clip: float(np.mean(right)) for clip, right in outcomes.items()}


def _count(decisions: Sequence[Decision]) -> str:
    return f"{sum(decision.right for decision in decisions)} of {len(decisions)}"
