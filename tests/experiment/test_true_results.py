"""A result is true of its run: of its settings, its code, its steps and its clips."""

import csv
import itertools
import json
import shutil
import signal

import pytest

import listdec_jax as ld
from listdec_jax.experiment.job import train
from listdec_jax.provenance import code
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


@pytest.mark.slow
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


@pytest.mark.slow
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


def rows_of(*runs):
    return [(row["seeds"], row["settings"]) for row in ld.compare(runs).results["tests"][0]["methods"]]


@pytest.mark.slow
def test_an_edit_of_our_training_code_makes_another_method_and_a_run_still_resumes(
    config, tmp_path, monkeypatch, capsys
):
    config.data.test.sets = ("intra_qp37",)
    ld.train_and_evaluate(config, before := tmp_path / "before")
    package = shutil.copytree(
        code.PACKAGE, tmp_path / "listdec_jax", ignore=shutil.ignore_patterns("trained")
    )
    window = package / "training" / "tasks" / "window.py"
    window.write_text(window.read_text().replace('"loss": losses.mean()', '"loss": 2 * losses.mean()'))
    monkeypatch.setattr(code, "PACKAGE", package)
    config.seed = 1
    ld.train_and_evaluate(config, after := tmp_path / "after")
    assert [(seeds, list(settings)) for seeds, settings in rows_of(before, after)] == 2 * [
        (1, ["training code"])
    ]

    config.seed, config.train.steps = 0, 8
    stages = ld.train_and_evaluate(config, before)["run"]["stages"]
    assert [stage["from_step"] for stage in stages] == [0, 6] and stages[0]["code"] != stages[1]["code"]
    assert "training code has changed" in capsys.readouterr().err


def test_one_seed_counts_once_even_if_other_devices_gave_other_weights(run, tmp_path, capsys):
    twin = shutil.copytree(run, tmp_path / "twin")
    results = json.loads((twin / "results.json").read_text())
    (twin / "results.json").write_text(json.dumps(results | {"scorer": "other weights"}))
    assert rows_of(run, twin) == [(1, {})] and "only that one counts" in capsys.readouterr().err


def test_compare_does_not_show_the_results_of_replaced_weights(config, run, refused, listdec):
    (earlier,) = run.glob("results/step*")
    config.train.update(steps=152, checkpoint_every=50)
    train(config, run)
    assert "no results of its present weights" in refused("compare", run)
    assert listdec("compare", earlier)[0] == 0


def test_a_fine_tuned_model_has_seen_the_clips_of_its_init(config, clips, workdir, tmp_path):
    for source, target in {"test/e": "train/x", "test/<b>&é f": "validation/y", "train/a": "test/z"}.items():
        (tmp_path / "other" / target).parent.mkdir(parents=True)
        shutil.copy(clips / f"{source}.y4m", tmp_path / "other" / f"{target}.y4m")
    config.data.sources = str(tmp_path / "other")
    config.data.train.update(lists_per_clip=1, flips="0.5")
    config.data.test.update(sets=("intra_qp37",), lists_per_clip=1, flips="0.5")
    # Each model is moved out of its workdir, and so has to carry its lineage by itself.
    config.train.init = str(shutil.copytree(workdir / "model", tmp_path / "first"))
    expected = [{"tested": "test/z.y4m", "trained_on": "train/a.y4m"}]
    assert ld.train_and_evaluate(config, tmp_path / "run")["seen_clips"] == expected
    config.eval.scorer = str(shutil.copytree(tmp_path / "run" / "model", tmp_path / "second"))
    assert ld.train_and_evaluate(config, tmp_path / "test")["seen_clips"] == expected


def test_eval_with_the_protocol_asks_which_model_is_meant(run, refused):
    assert "which is to be tested" in refused("eval", f"--workdir={run}", "--config=paper_protocol")


def test_no_command_overwrites_a_file_of_a_run(run, refused):
    (named,) = run.glob("results/step*")
    before = {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
    for command in (
        ["explain", run, "-o", run / "results.json"],
        ["explain", named, "-o", run / "run.json"],
        ["compare", run, "-o", named / "lists.csv"],
        ["convert", "elsewhere.pt", "-o", run / "model"],
        ["convert", named.parents[1], "-o", run / "model", "--over=hf:any/backbone"],
    ):
        assert "would overwrite" in refused(*command)
    assert before == {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
