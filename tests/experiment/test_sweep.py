"""Sweeps over many methods."""

import itertools
import json

import pytest

import listdec_jax as ld
from listdec_jax.config.check import check_config
from listdec_jax.config.load import run_config_file
from listdec_jax.evaluation.claims import published_claims
from listdec_jax.evaluation.comparison import published_tables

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
    assert len(tables) == 18 and rows["NIQE"] == ["17.9", "", "7.74", "", "not run"]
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


def test_the_cpu_sweep_covers_every_claim():
    sweep = run_config_file("sweep_open")
    for claim, side in itertools.product(published_claims(), ("better", "worse")):
        assert list(sweep.runs(claim | {"method": claim[side]})), claim
