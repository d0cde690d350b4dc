"""A result is true of its run: of its settings, its code, its steps and its clips."""

import csv
import itertools
import json
import shutil
import signal

import pytest

import listdec_jax as ld
from listdec_jax.experiment.job import train
from listdec_jax.video.encode import encode
from tests.support import finished, flags, stream_of, wait_for

CONFIG = """
import functools, flax.linen as nn, tests.support

class Net(nn.Module):
    @nn.compact
    def __call__(self, rgb):
        return nn.Dense(1)(rgb.mean((1, 2)))

def loss(score, label, gain):
    return gain * (score - label) ** 2

def get_config():
    config = tests.support.tiny_config({!r}, {!r}, steps=2)
    config.data.test.sets = ("intra_qp37",)
    config.model, config.loss.function = Net, functools.partial(loss, gain=1)
    return config
"""


@pytest.fixture
def run(workdir, tmp_path):
    """A copy of the finished run, which a test may change."""
    return shutil.copytree(workdir, tmp_path / "run", ignore=shutil.ignore_patterns("scorers"))


def evaluated(listdec, *arguments):
    status, out, err = listdec(*arguments, "--json")
    assert status == 0, err
    return json.loads(out), err


def test_eval_needs_no_config_and_keeps_the_runs_settings(config, run, python, listdec):
    before = json.loads((run / "results.json").read_text())
    again = json.loads(finished(python("-m", "listdec_jax.main", "eval", f"--workdir={run}", "--json")))
    assert (again["identity"], again["config"], again["run"]) == (
        before["identity"],
        before["config"],
        before["run"],
    )

    config.data.seed, config.loss.alpha = 1, 0.3
    results, warnings = evaluated(listdec, "eval", *flags(config), f"--workdir={run}")
    assert (results["config"], results["identity"]) == (before["config"], before["identity"])
    assert "data.seed=0, loss.alpha=0.5" in warnings


def test_fewer_steps_do_not_change_what_was_trained(config, run):
    before = json.loads((run / "results.json").read_text())["run"]
    results = ld.train_and_evaluate(config, run)
    assert (config.train.steps, results["config"]["train.steps"], results["run"]) == (6, 150, before)


def test_every_evaluation_is_kept_under_its_name_with_its_lists(run, listdec):
    (first,) = run.glob("results/step*")
    other = "--config.data.test.flips=0.2,0.8", "--config.data.test.sets=intra_qp37"
    results, _ = evaluated(listdec, "eval", f"--workdir={run}", *other)
    assert set(run.glob("results/step*")) == {first, run / "results" / results["name"]}
    assert "_test_intra_qp37-flips-0.2-0.8_" in results["name"]
    assert json.loads((run / "results.json").read_text()) == results

    rows = [row for row in csv.DictReader((run / "lists.csv").open()) if row["list"] == "0"]
    assert [row["flip"] for row in rows] == ["", "0.2", "0.8"]
    assert [row for row in rows if row["chosen"] == "True"] == [
        max(rows, key=lambda row: float(row["score"]))
    ]


def test_a_test_clip_that_was_trained_on_is_found_after_encoding(clips, run, listdec, tmp_path):
    (tmp_path / "other" / "test").mkdir(parents=True)
    shutil.copy(clips / "test" / "e.y4m", tmp_path / "other" / "test")
    copy = itertools.islice(ld.read_frames(clips / "train" / "b.y4m"), 1, None)
    (tmp_path / "other" / "test" / "new.265").write_bytes(stream_of(encode(copy, qp=32)))
    other = (
        f"--config.data.sources={tmp_path}/other",
        "--config.data.test.sets=intra_qp37",
        "--config.data.test.flips=0.5",
    )
    results, warnings = evaluated(listdec, "eval", f"--workdir={run}", *other)
    assert results["seen_clips"] == [{"tested": "test/new.265", "trained_on": "train/b.y4m"}]
    assert all("TRAINED ON 1 OF THE TESTED" in text for text in (warnings, (run / "report.html").read_text()))


def test_edited_code_is_refused_and_a_comment_is_not(config, listdec, refused, tmp_path):
    file = tmp_path / "mine.py"
    text = CONFIG.format(config.data.sources, config.data.dir)
    command = f"--config={file}", f"--workdir={tmp_path}/run"
    file.write_text(text)
    first, _ = evaluated(listdec, *command)
    file.write_text(text.replace("class Net", "# A comment.\nclass Net"))
    assert evaluated(listdec, *command)[0]["identity"] == first["identity"]

    for old, new in (("gain=1", "gain=2"), ("** 2", "** 4"), ("rgb.mean", "rgb.max")):
        file.write_text(text.replace(old, new))
        assert "has changed; choose another workdir" in refused(*command)
    assert "--trust" in refused("eval", *command) and "--trust" in refused("eval", command[1])
    assert evaluated(listdec, "eval", command[1], "--trust")[0]["identity"] == first["identity"]


def test_a_second_process_is_kept_out_until_the_first_is_killed(config, python, refused, tmp_path):
    first = python("-m", "listdec_jax.main", "train", *flags(config), f"--workdir={tmp_path}")
    wait_for((tmp_path / "run.json").exists, first)
    first.send_signal(signal.SIGSTOP)
    config.seed = 1
    assert f"in use by process {first.pid}" in refused("train", *flags(config), f"--workdir={tmp_path}")
    first.kill()
    first.wait()
    train(config, tmp_path)
    assert (tmp_path / "model").exists() and not (tmp_path / ".lock").exists()


def test_a_job_that_trains_nothing_takes_any_batch(config, tmp_path):
    config.train.update(batch_size=5, accumulate=3)
    config.eval.scorer = "first"
    assert ld.train_and_evaluate(config, tmp_path)["run"] is None
