import itertools

import pytest

from listdec_jax.evaluation.metrics import paired_test
from listdec_jax.evaluation.papers.claims import judge_claims, published_claims
from listdec_jax.evaluation.papers.tables import compare, published_tables


def counts(right_clips, clips=10, lists=4):
    return {str(clip): [lists * (clip < right_clips), lists] for clip in range(clips)}


def verdicts(right_clips, same_lists=True):
    def results_of(row):
        if row["method"] not in right_clips:
            return []
        right = right_clips[row["method"]]
        identity = "" if same_lists else row["method"]
        return [
            {
                "lists": {
                    "4": {"by_clip": counts(right), "right": 4 * right, "lists": 40, "identity": identity}
                }
            }
        ]

    return {row[1]: row[2:] for row in judge_claims(results_of)[1:]}


@pytest.mark.parametrize(
    ("better", "worse", "gain", "p_value"),
    [(10, 4, 0.6, 2 / 2**6), (4, 10, -0.6, 2 / 2**6), (10, 5, 0.5, 2 / 2**5), (7, 7, 0, 1)],
)
def test_the_paired_test_is_the_sign_test_where_each_clip_is_all_right_or_all_wrong(
    better, worse, gain, p_value
):
    assert paired_test(counts(better), counts(worse)) == pytest.approx((gain, p_value))


@pytest.mark.parametrize(
    ("better", "worse", "p_value", "verdict"),
    [
        (10, 0, 22 * 2 / 2**10, "reproduced"),
        (0, 10, 22 * 2 / 2**10, "not seen at this scale"),
        (10, 2, 22 * 2 / 2**8, "cannot tell"),  # which alone would be significant
    ],
)
def test_a_verdict_is_corrected_for_all_22_claims(better, worse, p_value, verdict):
    found = verdicts({"cnn_dctt": better, "cnn": worse})
    assert list(found) == ["DCTT helps the CNN on I frames", "DCTT helps the CNN on P frames"]
    expected = [f"{4 * better} of 40", f"{4 * worse} of 40", f"{p_value:.3f}", verdict]
    assert found["DCTT helps the CNN on P frames"] == expected


def test_methods_that_were_tested_on_other_lists_get_no_p_value():
    found = verdicts({"cnn_dctt": 10, "cnn": 0}, same_lists=False)
    assert found["DCTT helps the CNN on P frames"][2:] == ["other lists", "cannot tell"]


def test_each_claim_is_borne_out_by_its_papers_own_figures():
    rows = itertools.chain(*published_tables().values())
    accuracy = {(r["method"], r["set"], r["test"], r["candidates"]): r["accuracy"] for r in rows}
    for claim in published_claims():
        lists = claim["set"], claim["test"], claim["candidates"]
        better, worse = (accuracy[claim[side], *lists] for side in ("better", "worse"))
        assert claim["paper"] == "Ours" or float(better) > float(worse), claim


def test_a_table_can_give_counts_and_intervals():
    rows = published_tables()["Zhang 2024, Table 5: CNN ablation, inter"][:1]
    summary = {"lists": 56, "right": 42, "accuracy": 0.75, "interval": [0.6, 0.9], "s_diff": 1.0}
    table = compare(rows, lambda row: [{"lists": {"4": summary}, "training_share": 0.015}], intervals=True)
    assert table[1] == ["CNN_RETRAINED", "67.9", "75.0", "2.02", "1.00", "42 (60% to 90%)", "1.5%", "56 x 1"]
