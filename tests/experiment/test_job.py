"""The main job: its results, and what it leaves in the workdir."""

import json
import logging
import os
import sys

import jax

import listdec_jax as ld
from listdec_jax.experiment.job import build, train
from tests.support import flags, wait_for


def test_results_hold_both_list_sizes(workdir):
    sets = json.loads((workdir / "results.json").read_text())["sets"]
    assert {name: {kind: s["lists"] for kind, s in r["lists"].items()} for name, r in sets.items()} == {
        name: {"11": 4, "4": 4} for name in ld.default_config().data.test.sets
    }


def test_another_scorer_leaves_a_workdirs_results_alone(config, workdir, listdec, tmp_path):
    before = [(workdir / name).read_bytes() for name in ("results.json", "report.html")]
    config.eval.scorer = "first"
    assert f"{workdir}/results/first_test_" in listdec("eval", *flags(config), f"--workdir={workdir}")[1]
    assert [(workdir / name).read_bytes() for name in ("results.json", "report.html")] == before
    for config.eval.scorer in ("first", "random"):
        ld.train_and_evaluate(config, tmp_path)
    models = {
        str(p.parent.relative_to(tmp_path)): json.loads(p.read_text())["model"]
        for p in tmp_path.rglob("results.json")
        if p.parent.parent.name != "results"
    }
    assert models == {".": "first", "scorers/first": "first", "scorers/random": "random"}


def test_a_killed_build_resumes_with_the_clips_it_had_done(config, python, tmp_path):
    config.data.dir = ""
    config.data.test.sets = ("intra_qp37",)
    process = python("-m", "listdec_jax.main", "build", *flags(config), f"--workdir={tmp_path}")
    wait_for(lambda: list(tmp_path.glob("data/*/*/*/.parts*/train/0.zip")), process)
    process.kill()
    process.wait()
    assert not list(tmp_path.glob("data/*/*/*/1.0.0"))
    folders = build(config, tmp_path)
    assert [os.listdir(os.path.dirname(folder)) for folder in folders] == 2 * [["1.0.0"]]


def test_a_run_leaves_the_process_as_it_was(config, tmp_path):
    from tensorflow_datasets.core import shuffle
    from tensorflow_datasets.core.utils import tqdm_utils

    def settings():
        of_tfds = shuffle.tf, shuffle.BUCKETS_NUMBER, tqdm_utils._active
        return sys.unraisablehook, list(logging.getLogger("absl").filters), jax.config.jax_platforms, of_tfds

    config.data.dir = ""
    before = settings()
    train(config, tmp_path)
    assert settings() == before
    assert not any("listdec" in getattr(f, "__module__", "") for f in logging.getLogger("absl").filters)
