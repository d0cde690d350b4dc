"""The figures that judge a quality metric: their intervals, and those of slight damage."""

import numpy as np
import pytest
from scipy import stats

from listdec_jax.evaluation.iqa import judge_metric, metrics_tables


def records_of(clips):
    """Takes each clip's images as (mean squared error, score), with the undamaged one first."""
    return [
        {
            "source": f"clip{clip}",
            "frame_number": 0,
            "damaged": place > 0,
            "psnr": 10 * np.log10(255**2 / error),
            "score": score,
        }
        for clip, images in enumerate(clips)
        for place, (error, score) in enumerate(images)
    ]


def tables_of(found):
    return metrics_tables({"mine": found | {"full_reference": False, "compares": False}}, "psnr")


def test_slight_damage_exposes_a_metric_that_sees_only_content_and_gross_damage():
    found = judge_metric(
        records_of(
            [
                [(10, 90), (11, 91), (29, 94), (31, 80), (900, 2)],
                [(100, 50), (105, 52), (2000, 1)],
                [(1e-5, 99), (1, 104)],  # a list that has no original
                [(50, 60), (500, 3)],
            ]
        )
    )
    slight = found["slight"]
    assert found["srocc"] > 0.9 and (slight["images"], slight["clips"]) == (4, 3)
    assert [(slight[kind]["right"], slight[kind]["count"]) for kind in ("pairs", "ranking")] == [
        (0, 4),
        (0, 3),
    ]
    falls = [-1, -4, -2, -5], 10 * np.log10([11 / 10, 29 / 10, 105 / 100, 1e5])
    assert slight["srocc"] == pytest.approx(-0.8)
    assert slight["plcc"] == pytest.approx(stats.pearsonr(*falls).statistic)


def test_intervals_are_those_of_scipys_bootstrap_over_clips():
    rng = np.random.default_rng(1)
    errors = np.sort(rng.uniform(100, 9000, (12, 8)))
    psnr = 10 * np.log10(255**2 / errors)
    scores = psnr + rng.normal(0, 4, (12, 1)) + rng.normal(0, 1, psnr.shape)
    found = judge_metric(records_of(np.dstack([errors, scores])))

    def figures(clips):
        tests = stats.spearmanr, stats.pearsonr, stats.kendalltau
        return [test(scores[clips].ravel(), psnr[clips].ravel()).statistic for test in tests]

    ends = stats.bootstrap([np.arange(12)], figures, n_resamples=500, method="percentile", random_state=1)
    for name, *expected in zip(("srocc", "plcc", "krcc"), *ends.confidence_interval):
        assert found[f"{name}_interval"] == pytest.approx(expected, abs=0.03)
    low, high = found["srocc_interval"]
    whole, _ = tables_of(found).values()
    assert whole[1][1] == f"{found['srocc']:.3f} ({low:.2f} to {high:.2f})"


def test_few_clips_get_no_interval_and_no_slight_damage_gets_no_figures():
    found = judge_metric(records_of([[(10, 2 + clip), (900, 1)] for clip in range(4)]))
    assert found["srocc"] > 0 and found["srocc_interval"] is None
    (caption, _), (_, slight) = tables_of(found).items()
    assert "interval needs 5" in caption and slight[1] == ["mine", *5 * ["n/a"]]


def test_a_metric_that_is_constant_on_most_clips_may_have_no_correlation():
    found = judge_metric(records_of([[(10, 1), (900, int(clip > 0))] for clip in range(5)]))
    assert found["srocc_interval"][0] == 0 < found["srocc"]
