import itertools

import pytest

from listdec_jax.evaluation.metrics import Decision
from listdec_jax.evaluation.papers.claims import Evidence, compare_methods, judge_claims, published_claims
from listdec_jax.evaluation.papers.tables import compare, published_tables


def decisions(right_clips, clips=10, lists=4):
    return [
        Decision(0, clip < right_clips, 30, 30, 1.0, str(clip)) for clip in range(clips) for _ in range(lists)
    ]


@pytest.mark.parametrize(
    ("better", "worse", "p_value", "verdict"),
    [
        (10, 4, 2 / 2**6, "reproduced"),
        (4, 10, 2 / 2**6, "not seen at this scale"),
        (10, 5, 2 / 2**5, "cannot tell"),  # 20 more lists, but of only five clips
        (7, 7, 1, "cannot tell"),
    ],
)
def test_a_verdict_is_the_sign_test_where_each_clip_is_all_right_or_all_wrong(
    better, worse, p_value, verdict
):
    assert compare_methods(decisions(better), decisions(worse)) == (pytest.approx(p_value), verdict)


def test_a_claim_needs_both_its_methods():
    right_clips = {"cnn_dctt": 10, "cnn": 0}
    table = judge_claims(
        lambda row: (
            Evidence(decisions(right_clips[row["method"]]), "") if row["method"] in right_clips else None
        )
    )
    verdicts = {row[1]: row[2:] for row in table}
    assert verdicts["DCTT helps the CNN on P frames"] == [
        "40 of 40",
        "0 of 40",
        f"{22 * 2 / 2**10:.3f}",
        "reproduced",
    ]
    assert verdicts["NL helps on P frames"][-1] == "not run"


def test_a_verdict_is_corrected_for_the_number_of_claims():
    assert compare_methods(decisions(10), decisions(4), claims=2) == (pytest.approx(4 / 2**6), "cannot tell")


def test_methods_that_were_tested_on_other_lists_get_no_p_value():
    table = judge_claims(lambda row: Evidence(decisions(10 * (row["method"] == "cnn_dctt")), row["method"]))
    assert {tuple(row[-2:]) for row in table[1:]} == {("other lists", "cannot tell")}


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
