"""Sweeps over many methods."""

import itertools
import json

import pytest

import listdec_jax as ld
from listdec_jax.config.check import check_config
from listdec_jax.config.defaults import flatten
from listdec_jax.config.load import run_config_file
from listdec_jax.evaluation.papers.claims import published_claims
from listdec_jax.evaluation.papers.tables import published_tables

SWEEP = """
import listdec_jax as ld, tests.support
def get_config():
    base = tests.support.tiny_config({!r}, {!r})
    methods = dict(first={{}}, cnn_dctt_rcpl={{}}, mine={{"eval.scorer": lambda rgb: rgb.std()}})
    return ld.Sweep(base, methods, seeds=(0, 1), sets=("inter_qp37",), flips=("paper",), one_model=True)
"""


@pytest.mark.slow
def test_a_sweep_puts_its_runs_beside_the_published_rows_and_resumes(config, listdec, tmp_path):
    (tmp_path / "s.py").write_text(SWEEP.format(config.data.sources, config.data.dir))
    command = "sweep", f"--config={tmp_path}/s.py", f"--workdir={tmp_path}", "--json"
    tables = json.loads(listdec(*command)[1])
    rows = {row[0]: row[1:] for row in tables["Zhang 2024, Table 3: methods, inter"]}
    assert len(tables) == 18 and rows["NIQE"] == ["17.9", "", "7.74", "", "", "not run"]
    assert rows["mine"][0] == "" and rows["mine"][-1] == "4 x 1"
    assert (rows["CNN_DCTT_RCPL"][0], rows["CNN_DCTT_RCPL"][-1], rows["First decodable"][-1]) == (
        "92.9",
        "4 x 2",
        "4 x 1",
    )

    config.data.test.sets = ("inter_qp37",)
    alone = [ld.train_and_evaluate(config, tmp_path / "cnn_dctt_rcpl" / "both_seed0")]
    assert f"{alone[0]['sets']['inter_qp37']['lists']['4']['s_diff']:.2f}" in rows["CNN_DCTT_RCPL"][3]
    records = {path: path.stat().st_mtime_ns for path in tmp_path.glob("**/evaluation/**/*.json")}
    assert json.loads(listdec(*command)[1]) == tables and all(
        p.stat().st_mtime_ns == t for p, t in records.items()
    )
    assert len(list((tmp_path / "tables").iterdir())) == 36


@pytest.mark.parametrize(
    ("name", "left_out"), [("sweep_paper:converted", ()), ("sweep_open", ("maniqa_pretrained",))]
)
def test_a_sweep_covers_every_row_that_has_a_method(name, left_out):
    sweep = run_config_file(name)
    for row in itertools.chain(*published_tables().values()):
        runs = list(sweep.runs(row))
        assert len(runs) == (row["method"] not in ("", *left_out)), row
        for run in runs:
            check_config(run.config)


def test_a_sweep_of_short_lists_leaves_the_rows_of_longer_ones():
    sweep, rows = run_config_file("sweep_ablation"), itertools.chain(*published_tables().values())
    assert {row["candidates"] for row in rows if list(sweep.runs(row))} == {"4"}


def settings_of(sweep, row):
    (run,) = sweep.runs(row)
    return flatten(run.config)


@pytest.mark.parametrize("name", ["sweep_open", "sweep_paper"])
def test_the_two_rows_behind_a_claim_differ_in_that_one_thing(name):
    sweep = run_config_file(name)
    for claim in published_claims():
        better, worse = (settings_of(sweep, claim | {"method": claim[side]}) for side in ("better", "worse"))
        differing = {key for key in better if better[key] != worse[key]}
        if claim["differ_in"] != "scorer":
            assert differing == set(claim["differ_in"].split()), claim
        elif (name, claim["better"]) != ("sweep_open", "maniqa_dctt_rcpl"):  # which gets no p-value
            of_the_lists = {key for key in differing if key.startswith("data.") and ".train." not in key}
            assert not of_the_lists, claim


@pytest.mark.parametrize("name", ["sweep_open", "sweep_paper"])
def test_a_published_cnn_is_trained_and_tested_as_its_paper_says(name):
    sweep = run_config_file(name)
    for row in itertools.chain(*published_tables().values()):
        if not row["method"].startswith("cnn") or row["method"] == "cnn_short":
            continue
        found = settings_of(sweep, row)
        assert found["cnn.window"] == found["cnn.stride"] == found["train.window_spacing"], row
        assert (found["train.damaged_share"], found["loss.regression"]) == (0, "l1"), row
        assert found["data.train.sets"] == (row["set"].split("_")[0] + "_qp37",), row
        frames = found["data.test.rescale"] or found["data.crop"]
        if row["table"].startswith("Zhang"):
            assert (frames, found["data.test.flips"]) == ("1920x1024", (0.3, 0.6, 0.9)), row
        else:
            assert (frames, found["label.reference"], found["cnn.pooling"]) == ("448x320", "intact", "max"), (
                row
            )


def test_the_full_maniqa_of_a_sweep_is_that_of_its_config():
    row = {"method": "maniqa_dctt_rcpl", "set": "inter_qp37", "test": "zhang", "candidates": "4"}
    found, alone = settings_of(run_config_file("sweep_paper"), row), flatten(ld.load_config("maniqa"))
    assert all(found[key] == value for key, value in alone.items() if not key.startswith("data."))
