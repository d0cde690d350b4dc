"""Testing the papers' claims against a sweep. Each row of `claims.csv` says that one method beats another."""

import csv
from importlib import resources

from listdec_jax.evaluation.metrics import mean_counts, paired_test
from listdec_jax.evaluation.papers.tables import Result, ResultsOf, Row
from listdec_jax.output.tables import Table

SIGNIFICANCE = 0.05


def judge_claims(results_of: ResultsOf) -> Table:
    """Gives a verdict on each claim whose two methods were run.

    Each p-value is multiplied by the number of all claims (Bonferroni's correction), so a verdict does not
    depend on which other claims were run.
    """
    claims = published_claims()
    table = [["Source", "Claim", "Right, claimed better", "Right, claimed worse", "Corrected p", "Verdict"]]
    for claim in claims:
        better, worse = (
            [result["lists"][claim["candidates"]] for result in results_of(claim | {"method": claim[side]})]
            for side in ("better", "worse")
        )
        if not better or not worse:
            continue
        cells = ["other lists", "cannot tell"]
        if better[0]["identity"] == worse[0]["identity"]:
            gain, p_value = paired_test(mean_counts(better), mean_counts(worse))
            p_value = min(p_value * len(claims), 1.0)
            cells = [f"{p_value:.3f}", verdict(gain, p_value)]
        table.append([claim["paper"], claim["claim"], _count(better), _count(worse), *cells])
    return table


def published_claims() -> list[Row]:
    """Reads the claims. `differ_in` has the config keys in which the two methods may differ, or "scorer"."""
    return list(csv.DictReader((resources.files(__package__) / "claims.csv").read_text().splitlines()))


def verdict(gain: float, p_value: float) -> str:
    """Judges a claim. A short training cannot refute a long one, so no verdict is "contradicted"."""
    if p_value >= SIGNIFICANCE:
        return "cannot tell"
    return "reproduced" if gain > 0 else "not seen at this scale"


def _count(summaries: list[Result]) -> str:
    return " of ".join(str(sum(summary[key] for summary in summaries)) for key in ("right", "lists"))
