"""Testing the papers' claims against a sweep. Each row of `claims.csv` says that one method beats another."""

import collections
import csv
from collections.abc import Callable, Sequence
from importlib import resources
from typing import NamedTuple

import numpy as np
from scipy import stats

from listdec_jax.evaluation.metrics import Decision
from listdec_jax.evaluation.papers.tables import Row
from listdec_jax.tables import Table

SIGNIFICANCE = 0.05
_PERMUTATIONS = 100_000  # enough for p-values that stay small after the correction


class Evidence(NamedTuple):
    """What one method chose, and a name for the lists from which it chose."""

    decisions: list[Decision]
    lists: str


def judge_claims(evidence_of: Callable[[Row], Evidence | None]) -> Table:
    """Gives a verdict on each claim.

    Each p-value is multiplied by the number of all claims (Bonferroni's correction), so a verdict does not
    depend on which other claims were run.

    Args:
      evidence_of: Gives the evidence of a row's `method`, or None if it was not run.
    """
    claims = published_claims()
    table = [["Source", "Claim", "Right, claimed better", "Right, claimed worse", "Corrected p", "Verdict"]]
    for claim in claims:
        better, worse = (evidence_of(claim | {"method": claim[side]}) for side in ("better", "worse"))
        if not better or not worse:
            cells = ["", "", "", "not run"]
        elif better.lists != worse.lists:
            cells = [_count(better.decisions), _count(worse.decisions), "other lists", "cannot tell"]
        else:
            p_value, verdict = compare_methods(better.decisions, worse.decisions, len(claims))
            cells = [_count(better.decisions), _count(worse.decisions), f"{p_value:.3f}", verdict]
        table.append([claim["paper"], claim["claim"], *cells])
    return table


def published_claims() -> list[Row]:
    """Reads the claims. `differ_in` has the config keys in which the two methods may differ, or "scorer"."""
    return list(csv.DictReader((resources.files(__package__) / "claims.csv").read_text().splitlines()))


def compare_methods(
    better: Sequence[Decision], worse: Sequence[Decision], claims: int = 1
) -> tuple[float, str]:
    """Tests whether the first method is right more often. Returns the corrected p-value and a verdict.

    It is a two-sided paired permutation test, with the clip as its unit, since lists of one clip are alike.
    A short training cannot refute a long one, so an effect the other way is only "not seen at this scale".
    """
    ours, theirs = _accuracy_by_clip(better), _accuracy_by_clip(worse)
    gains = np.array([ours[clip] - theirs[clip] for clip in ours if ours[clip] != theirs[clip]])
    if len(gains) < 2:
        return 1.0, "cannot tell"
    test = stats.permutation_test(
        (gains,), np.sum, permutation_type="samples", n_resamples=_PERMUTATIONS, random_state=0
    )
    p_value = min(float(test.pvalue) * claims, 1.0)
    if p_value >= SIGNIFICANCE:
        return p_value, "cannot tell"
    return p_value, "reproduced" if gains.sum() > 0 else "not seen at this scale"


def _accuracy_by_clip(decisions: Sequence[Decision]) -> dict[str, float]:
    outcomes = collections.defaultdict(list)
    for decision in decisions:
        outcomes[decision.clip].append(decision.right)
    return {clip: float(np.mean(right)) for clip, right in outcomes.items()}


def _count(decisions: Sequence[Decision]) -> str:
    return f"{sum(decision.right for decision in decisions)} of {len(decisions)}"
