"""Judging a scorer's choices, and reporting them."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import listdec_jax as ld
from listdec_jax.evaluation.aggregations import count_signs, shares
from listdec_jax.evaluation.evaluate import evaluate
from listdec_jax.evaluation.fingerprint import fingerprint
from listdec_jax.evaluation.iqa import judge_metric
from listdec_jax.evaluation.lists import judge
from listdec_jax.evaluation.metrics import (
    Decision,
    by_clip,
    choose,
    correlations,
    fit_sums,
    interval,
    summarise,
    window_r2,
)
from listdec_jax.evaluation.targets import target_maps
from listdec_jax.experiment.datasets import evaluation_datasets
from listdec_jax.ops.colour import to_rgb
from listdec_jax.provenance import code
from listdec_jax.provenance.evaluation import records_identity
from listdec_jax.scoring.base import Scorer
from listdec_jax.storage import files


class Constant(Scorer):
    calls = 0

    def _maps(self, frames, previous):
        self.calls += 1
        return [np.zeros((1, 1))] * len(frames)


def test_a_tie_is_right_only_among_equal_frames():
    psnr = np.array([30, 30, 20, 25])
    equal = np.array([True, True, False, False])
    assert equal[choose(np.array([1, 1, 0, 0.0]), equal, psnr)]
    assert choose(np.array([1, 1, 1, 1.0]), equal, psnr) == 2
    assert choose(np.array([np.nan, 0, 0, 1.0]), equal, psnr) == 3


def test_the_summary_by_hand():
    summary = summarise([Decision(0, True, 30, 30, 1.0)] * 8 + [Decision(3, False, 40, 30, 0.5)] * 2)
    assert summary.pop("interval") == pytest.approx([0.4902, 0.9433], abs=1e-4)
    assert summary.pop("by_clip") == {"": [8, 10]} and summary.pop("identity")
    assert summary == pytest.approx(
        {
            "lists": 10,
            "clips": 1,
            "right": 8,
            "accuracy": 0.8,
            "s_intact": 32,
            "s_system": 30,
            "s_diff": 2,
            "s_diff_yuv": 0,
            "ssim_choice": 0.9,
            "ssim_wrong": 0.5,
        }
    )


def test_the_interval_resamples_clips():
    """Two of ten clips always fail. The failures among ten drawn clips are then Binomial(10, 0.2)."""
    outcomes = [(str(clip), clip >= 2) for clip in range(10) for _ in range(20)]
    assert interval(by_clip(outcomes)) == pytest.approx(1 - stats.binom(10, 0.2).ppf([0.975, 0.025]) / 10)
    assert interval(by_clip((clip, True) for clip, _ in outcomes)) == pytest.approx(
        [200 / (200 + 1.96**2), 1], abs=1e-4
    )


def test_correlations_by_hand():
    got = correlations(np.array([0.0, 1, 5]), np.array([0.0, 1, 2]))
    assert got == pytest.approx({"srocc": 1, "krcc": 1, "plcc": 5 / 28**0.5, "r2": -3.5})
    assert correlations(np.zeros(3), np.arange(3.0))["srocc"] is None


def test_table_1_by_hand():
    intact, candidate = np.full((2, 3), 0.5), np.array([[0.9, 0.4, 0.5], [0.5, 0.5, 0.5]])
    counts = count_signs([intact, candidate])
    assert counts == {
        "individual": [1, 1, 4],
        "minimum": [0, 2, 0],
        "average": [1, 1, 0],
        "squared_error": [1, 1, 0],
    }
    assert shares([counts, count_signs([intact, intact])])["minimum"] == {"d<0": 0, "d>0": 0.5, "d=0": 0.5}


def test_an_image_metrics_figures_by_hand():
    rows = [
        ("a", False, 40, 9),
        ("a", True, 30, 5),
        ("a", True, 20, 9),
        ("b", False, 35, 4),
        ("b", True, 10, 1),
    ]
    records = [
        {"source": source, "frame_number": 0, "damaged": damaged, "psnr": psnr, "score": score}
        for source, damaged, psnr, score in rows
    ]
    found = judge_metric(records)
    assert [(found[kind]["right"], found[kind]["count"]) for kind in ("ranking", "pairs")] == [(1, 2), (2, 3)]
    assert found["srocc"] == pytest.approx(stats.spearmanr([40, 30, 20, 35, 10], [9, 5, 9, 4, 1]).statistic)


def test_a_blind_scorer_gets_the_worst_candidate_of_each_list(config):
    candidate_list = evaluation_datasets(config, None)[0].lists("test")[0]
    decisions = judge(candidate_list, Constant())["decisions"]
    psnr = [
        peak_signal_noise_ratio(to_rgb(candidate_list.original), to_rgb(candidate_list.frame(m)))
        for m in range(11)
    ]
    assert decisions["11"]["chosen_psnr"] == pytest.approx(min(psnr), abs=1e-3)
    assert decisions["4"]["chosen_psnr"] == pytest.approx(min(psnr[3], psnr[6], psnr[9]), abs=1e-3)
    assert decisions["4"]["intact_psnr"] == pytest.approx(psnr[0], abs=1e-3)
    expected = structural_similarity(
        candidate_list.frame(decisions["4"]["chosen"]).y, candidate_list.frame(0).y
    )
    assert decisions["4"]["chosen_ssim"] == pytest.approx(expected, abs=1e-4)


def test_the_yuv_loss_weighs_the_planes_by_six_one_and_one(config):
    candidate_list = evaluation_datasets(config, None)[0].lists("test")[0]
    decision = judge(candidate_list, Constant())["decisions"]["4"]

    def yuv_psnr(member):
        planes = zip(candidate_list.original.planes, candidate_list.frame(member).planes)
        y, u, v = (peak_signal_noise_ratio(*pair) for pair in planes)
        return (6 * y + u + v) / 8

    assert decision["yuv_loss"] == pytest.approx(yuv_psnr(0) - yuv_psnr(decision["chosen"]), abs=1e-3)


def test_r2_of_windows_pools_the_lists():
    scores, labels = np.random.default_rng(0).random((2, 5, 4, 3, 2))
    expected = 1 - ((scores - labels) ** 2).mean() / labels.var()
    assert window_r2(list(map(fit_sums, scores, labels))) == pytest.approx(expected)
    assert window_r2([fit_sums(scores[0], labels[0, :, :2])]) is None


def test_a_frames_only_label_can_be_its_ssim_against_the_intact_frame(config):
    candidate_list = evaluation_datasets(config, None)[0].lists("test")[0]
    config.label.update(scope="image", metric="ssim", reference="intact")
    expected = [
        structural_similarity(candidate_list.frame(m).y, candidate_list.frame(0).y) for m in range(11)
    ]
    assert target_maps(candidate_list, config.label, 32).ravel() == pytest.approx(expected, abs=1e-4)


def test_validation_rescues_a_blind_scorer_and_order_does_not_help_one(config):
    lists = evaluation_datasets(config, None)[0].lists("test")
    decisions = [
        judge(lists[i], ld.load_scorer("first"), with_validation=True)["decisions"] for i in range(4)
    ]
    right = {kind: sum(decision[kind]["right"] for decision in decisions) for kind in decisions[0]}
    assert right["11"] <= 2 and right["11, validated"] >= 3 and right["11, validated, no model"] >= 3


def test_the_oracle_goes_by_the_labels_and_lost_pixels_are_counted(config):
    candidate_list = evaluation_datasets(config, None)[0].lists("test")[0]
    record = judge(candidate_list, Constant(), labels=np.arange(11.0).reshape(11, 1, 1))
    assert (record["oracle"]["11"]["chosen"], record["oracle"]["4"]["chosen"]) == (10, 9)
    wrong = [
        candidate_list.frame(m)
        for m in candidate_list.decodable
        if candidate_list.frame(m) != candidate_list.frame(0)
    ]
    assert record["lost_pixels"] == [not (f.y[-1, -1] or f.u[-1, -1] or f.v[-1, -1]) for f in wrong]
    config.label.reference = "intact"
    targets = target_maps(candidate_list, config.label, 32).mean((1, 2))
    assert targets[0] == 1 and targets[1] < 0.9


def test_short_lists_are_the_lists_of_four(config):
    dataset, scorer = evaluation_datasets(config, None)[0], ld.load_scorer("niqe")
    whole, short = (judge(dataset.lists("test", short)[0], scorer) for short in (False, True))
    assert short["scores"] == [whole["scores"][member] for member in (0, 3, 6, 9)]
    assert list(short["decisions"]) == ["4"]


def test_a_scorer_that_compares_sees_only_the_members_of_a_short_list(config, tmp_path):
    class Counting(Scorer):
        compares, sizes = True, []

        def _maps(self, frames, previous):
            self.sizes.append(len(frames))
            return [np.full((1, 1), float(len(frames) == 4 and frame == intact)) for frame in frames]

    candidate_list = evaluation_datasets(config, files.resolve(tmp_path))[0].lists("test")[0]
    intact = candidate_list.frame(0)
    decisions = judge(candidate_list, Counting())["decisions"]
    assert Counting.sizes == [len(candidate_list.decodable), 4]
    assert decisions["4"]["right"] and not decisions["11"]["right"]


def test_a_stopped_evaluation_resumes(config, tmp_path):
    lists, scorer = evaluation_datasets(config, None)[0].lists("test"), Constant()
    arguments = "", lists, lambda candidate_list: judge(candidate_list, scorer), files.resolve(tmp_path)
    whole = evaluate(*arguments)
    (tmp_path / "2.json").unlink()
    assert evaluate(*arguments) == whole and scorer.calls == len(lists) + 1


def test_records_do_not_outlive_a_change_in_scoring():
    before = fingerprint("niqe", [], lambda: [1.0])
    assert (
        before
        == fingerprint("niqe", [], lambda: [1.0000001])
        != fingerprint("niqe", ["stride 32"], lambda: [1.0])
    )
    assert fingerprint("niqe", [], lambda: [1.1]) != before


def test_only_a_change_to_code_that_scores_outdates_the_records(monkeypatch, tmp_path):
    package = shutil.copytree(
        Path(ld.__file__).parent, tmp_path / "listdec_jax", ignore=shutil.ignore_patterns("trained", "*.pyc")
    )
    unchanged = records_identity([])
    monkeypatch.setattr(code, "PACKAGE", package)
    monkeypatch.setattr(code, "_of_our_file", code._of_our_file.__wrapped__)  # as a new process reads them

    def after_adding(text, to):
        (package / to).write_text((package / to).read_text() + text)
        return records_identity([])

    before = after_adding("CHANGED = 1\n", "link/crc.py")
    assert before == unchanged == after_adding("# A comment.\n", "ops/colour.py")
    assert after_adding("_BLACK = 0\n", "ops/colour.py") != before


def test_the_report_stands_alone_and_shows_the_results(workdir):
    page, results = (workdir / "report.html").read_text(), json.loads((workdir / "results.json").read_text())
    assert all(
        source.startswith(("data:image", "#")) for source in re.findall(r'(?:src|href)="([^"]*)"', page)
    )
    assert f"{results['sets']['inter_qp37']['lists']['11']['s_system']:.2f}" in page
    assert (
        page.count("(intact - candidate) x 25 + 128")
        == sum(len(s["wrong_lists"]) for s in results["sets"].values())
        > 0
    )
    assert set(re.findall(r'href="#([^"]*)"', page)) == set(re.findall(r' id="([^"]*)"', page))
    assert "Training curves" in page
    assert "&lt;b&gt;&amp;é f.y4m" in page and "<b>&é" not in page
