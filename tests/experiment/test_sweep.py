"""Sweeps over many methods."""

import functools
import itertools
import json

import pytest

import listdec_jax as ld
from listdec_jax.config.check import check_config
from listdec_jax.config.defaults import flatten
from listdec_jax.config.load import run_config_file
from listdec_jax.evaluation.papers.claims import published_claims
from listdec_jax.evaluation.papers.methods import is_test
from listdec_jax.evaluation.papers.tables import published_tables
from listdec_jax.experiment.sweep import run_sweep

SWEEP = """
import listdec_jax as ld, tests.support
def get_config():
    base = tests.support.tiny_config({!r}, {!r})
    methods = dict(first={{}}, cnn_dctt_rcpl={{}}, mine={{"eval.scorer": lambda rgb: rgb.std()}})
    return ld.Sweep(base, methods, seeds=(0, 1), sets=("inter_qp37",), flips=("paper", "late"))
"""


@pytest.mark.slow
def test_a_sweep_runs_what_it_names_ends_with_the_comparison_and_resumes(config, listdec, tmp_path):
    (tmp_path / "s.py").write_text(SWEEP.format(config.data.sources, config.data.dir))
    command = "sweep", f"--config={tmp_path}/s.py", f"--workdir={tmp_path}/sweep", "--json"
    assert listdec(*command, "--only=first")[0] == 0
    assert [path.parent.name for path in tmp_path.glob("sweep/*/results.json")] == ["first"]

    tables = json.loads(listdec(*command)[1])
    rows = {row[0]: row[1:] for row in tables["Zhang 2024, Table 3: methods, inter"][1:]}
    assert {name: (cells[0], cells[-1]) for name, cells in rows.items()} == {
        "CNN_DCTT_RCPL": ("92.9", "4 x 2"),
        "First decodable": ("", "4 x 1"),
        "mine": ("", "4 x 1"),
    }
    header, *late = tables["inter_qp37, flips=late: 4 lists of 11, from 2 test clips"]
    assert [(row[0], row[header.index("Seeds")]) for row in late] == [
        ("first", 1),
        ("cnn_dctt_rcpl", 2),
        ("mine", 1),
    ]
    assert "not run" not in (tmp_path / "sweep" / "tables.md").read_text()

    records = {path: path.stat().st_mtime_ns for path in tmp_path.glob("**/evaluation/**/*.json")}
    assert json.loads(listdec(*command)[1]) == tables
    assert json.loads(listdec(*command, "--only=first")[1]) == tables  # a part does not replace the whole
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("**/evaluation/**/*.json")} == records


def test_a_sweep_of_ones_own_methods_writes_nothing_of_the_papers(config, tmp_path):
    methods = {name: {"eval.scorer": scorer} for name, scorer in [("mine", "first"), ("other", "random")]}
    tables = run_sweep(ld.Sweep(config, methods, sets=("inter_qp37",)), tmp_path)
    assert tables and all(title.startswith("inter_qp37") for title in tables)
    assert not (tmp_path / "claims.md").exists() and not (tmp_path / "tables").exists()


def planned(base=None, methods=None, **options):
    sweep = ld.Sweep(
        ld.load_config("quickstart", base), methods or {"mine": {}}, **({"seeds": (5,)} | options)
    )
    return [
        (run.folder, *run.config.data.train.sets, *run.config.data.test.sets, run.config.data.test.flips)
        for run in sweep.runs()
    ]


def test_a_sweep_tests_the_sets_and_the_damage_that_it_names():
    one_set = {"data.test.sets": "inter_qp30", "data.test.flips": "late"}
    assert planned(one_set, {"cnn": {}}) == [("cnn/inter_seed5", "inter_qp37", "inter_qp30", "late")]
    assert planned({"data.train.sets": "intra_qp22"}, sets=("inter_qp27",), flips=("late", (0.5,))) == [
        ("mine/intra_seed5", "intra_qp22", "inter_qp27", flips) for flips in ("late", (0.5,))
    ]
    own_damage = {"first": {"data.test.flips": "several"}}
    assert planned(None, own_damage, sets=("intra_qp37",), flips=("late",))[0][-1] == "several"


def test_a_methods_own_seed_replaces_the_sweeps():
    runs = planned(None, {"usual": {}, "seeded": {"seed": 9}}, seeds=(0, 1), sets=("inter_qp37",))
    assert [folder for folder, *_ in runs] == ["usual/inter_seed0", "usual/inter_seed1", "seeded/inter_seed9"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"seeds": ()}, "would run nothing"),
        ({"flips": ("late",), "papers": True}, "would run nothing for mine"),
        ({"flips": "late"}, "must be a tuple"),
        ({"methods": {"cnn_dcct": {}}}, "did you mean cnn_dctt"),
        ({"methods": {"../mine": {}}}, "a plain one"),
        ({"methods": ["cnn"]}, "must be changes by name"),
        ({"methods": {"mine": "cnn"}}, "must be changes by name"),
    ],
)
def test_a_sweep_that_cannot_be_meant_is_refused(options, cause):
    with pytest.raises(ld.InputError, match=cause):
        planned(**options)


@functools.cache
def runs_of(name):
    return run_config_file(name).runs()


def settings_of(name, row):
    runs = (run for run in runs_of(name) if run.method == row["method"])
    (run,) = (run for run in runs if is_test(run.config, row["test"], row["set"]))
    return flatten(run.config)


@pytest.mark.parametrize(
    ("name", "left_out"), [("sweep_paper:converted", ()), ("sweep_open", ("maniqa_pretrained",))]
)
def test_a_sweep_covers_every_row_that_has_a_method(name, left_out):
    for row in itertools.chain(*published_tables().values()):
        assert row["method"] in ("", *left_out) or settings_of(name, row)
    for run in runs_of(name):
        check_config(run.config)


@pytest.mark.parametrize("name", ["sweep_open", "sweep_paper"])
def test_the_two_rows_behind_a_claim_differ_in_that_one_thing(name):
    for claim in published_claims():
        better, worse = (settings_of(name, claim | {"method": claim[side]}) for side in ("better", "worse"))
        differing = {key for key in better if better[key] != worse[key]}
        if claim["differ_in"] != "scorer":
            assert differing == set(claim["differ_in"].split()), claim
        elif (name, claim["better"]) != ("sweep_open", "maniqa_dctt_rcpl"):  # which gets no p-value
            of_the_lists = {key for key in differing if key.startswith("data.") and ".train." not in key}
            assert not of_the_lists, claim


@pytest.mark.parametrize("name", ["sweep_open", "sweep_paper"])
def test_a_published_cnn_is_trained_and_tested_as_its_paper_says(name):
    for row in itertools.chain(*published_tables().values()):
        if not row["method"].startswith("cnn") or row["method"] == "cnn_short":
            continue
        found = settings_of(name, row)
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
    found, alone = settings_of("sweep_paper", row), flatten(ld.load_config("maniqa"))
    assert all(found[key] == value for key, value in alone.items() if not key.startswith("data."))
