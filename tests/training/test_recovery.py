"""A workdir on Drive, where a disconnect can leave any file missing, empty or out of date."""

import json
import shutil

import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest
from etils import epath

from listdec_jax.experiment.job import train, train_and_evaluate
from listdec_jax.training.workdir import recovery
from listdec_jax.training.workdir.checkpoints import Checkpoints
from listdec_jax.weights.saved import load_model, save_model, training_step_of
from tests.support import flags, tiny_config

LOSSES = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "halved": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
}


@pytest.fixture(scope="session")
def finished_run(clips, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    train_and_evaluate(own_data(tiny_config(clips, "")), folder)
    return folder


@pytest.fixture
def run(finished_run, tmp_path):
    return shutil.copytree(finished_run, tmp_path / "run [v2]")


@pytest.fixture
def config(clips):
    return own_data(tiny_config(clips, ""))


def own_data(config):
    config.data.test.sets = ("intra_qp37",)
    return config


def largest_file(folder):
    return max((path for path in folder.rglob("*") if path.is_file()), key=lambda path: path.stat().st_size)


def same_arrays(first, second):
    return jax.tree.all(jax.tree.map(np.array_equal, first, second))


def test_a_damaged_checkpoint_gives_way_to_the_one_before(config, run, finished_run, listdec):
    largest_file(run / "checkpoints" / "latest" / "6" / "state" / "ocdbt.process_0").unlink()
    status, _, err = listdec("train", *flags(config), f"--workdir={run}")
    assert status == 0 and "latest/6 is damaged" in err and "resuming from step 4" in err
    assert (run / "history.json").read_text() == (finished_run / "history.json").read_text()
    assert Checkpoints.latest(epath.Path(run)).steps() == [6, 4]


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["deleted", "emptied"])
def test_no_lost_file_of_a_checkpoint_gives_wrong_arrays(tmp_path, loss):
    states = {
        step: {"w": np.random.default_rng(step).random((40, 40)), "n": np.int32([step])} for step in (1, 2)
    }
    whole, copy = tmp_path / "whole", tmp_path / "copy"
    for step, state in states.items():
        Checkpoints.latest(epath.Path(whole)).save(step, state, {"history": []}, keep=[1])
    resumed_from = set()
    for file in filter(lambda path: path.is_file(), (whole / "checkpoints" / "latest" / "2").rglob("*")):
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(whole, copy)
        LOSSES[loss](copy / file.relative_to(whole))
        resumed = recovery.resume(epath.Path(copy), jax.tree.map(np.zeros_like, states[1]))
        assert same_arrays(resumed.state, states[resumed.step]), file
        resumed_from.add(resumed.step)
    assert resumed_from == {1, 2}


def test_with_no_whole_checkpoint_the_remedy_is_named_and_the_model_stays(config, run, refused):
    for step in ("4", "6"):
        (run / "checkpoints" / "latest" / step / "run" / "metadata").write_text("")
    line = refused("train", *flags(config), f"--workdir={run}")
    assert "run/metadata is missing" in line and "to train from the start" in line
    load_model(run / "model")


@pytest.mark.parametrize("loss", LOSSES)
def test_lost_files_are_made_again(config, run, finished_run, loss):
    names = ["run.json", "history.json", "model/weights.safetensors", "results.json"]
    names += [next(run.glob("evaluation/*/*/0.json")).relative_to(run)]
    for name in names:
        LOSSES[loss](run / name)
    train_and_evaluate(config, run)
    for name in names[1:]:
        assert (run / name).read_bytes() == (finished_run / name).read_bytes(), name
    ours, theirs = (json.loads((folder / "run.json").read_text()) for folder in (run, finished_run))
    assert ours | {"started_in": ""} == theirs | {"started_in": ""}  # the copy lies elsewhere


def test_a_lost_run_record_still_guards_the_settings(config, run, refused):
    (run / "run.json").write_text("")
    assert "loss.alpha = 0.5, not 0.1" in refused(
        *flags(config), f"--workdir={run}", "--config.loss.alpha=0.1"
    )


@pytest.mark.parametrize(
    ("name", "loss"), [("*test.array_record*", "halved"), ("dataset_info.json", "emptied")]
)
def test_a_damaged_dataset_is_built_again(config, run, listdec, name, loss):
    folder = next(run.glob("data/*/*/*/1.0.0/*test.array_record*")).parent
    LOSSES[loss](file := next(folder.glob(name)))
    shutil.rmtree(run / "evaluation")
    before = json.loads((run / "results.json").read_text())
    status, out, err = listdec("eval", *flags(config), f"--workdir={run}", "--json")
    assert status == 0 and f"{file.name} is missing or cut short" in err
    assert json.loads(out)["sets"] == before["sets"]


def test_eval_names_a_lost_model_file_and_its_remedy(config, run, refused):
    (run / "model" / "model.json").write_text("")
    line = refused("eval", *flags(config), f"--workdir={run}")
    assert "model.json is missing or cut short" in line and "listdec train" in line


@pytest.mark.parametrize(
    ("kept", "held_step", "warning"),
    [("best", 2, "made again from"), ("latest", 2, "made again from"), ("none", 3, "of step 2, are lost")],
)
def test_a_stale_model_gets_the_best_weights_that_are_left(run, capsys, kept, held_step, warning):
    run = epath.Path(run)
    model, params = load_model(run / "model")
    weights = {step: jax.tree.map(lambda x, step=step: x + step, params) for step in (1, 2, 3)}
    save_model(run / "model", model, weights[1], step=1)
    if kept != "none":
        arrays = weights[2] if kept == "best" else {"params": weights[2]}
        getattr(Checkpoints, kept)(run).save(2, arrays, {})
    history = [{"step": step, "validation/loss": loss} for step, loss in {1: 0.5, 2: 0.1, 3: 0.3}.items()]
    resumed = recovery.Resumed(3, {"params": weights[3]}, {"history": history})
    assert recovery.mend_model(run, model, resumed, finished=True) == held_step
    assert training_step_of(run / "model") == held_step and warning in capsys.readouterr().err
    assert same_arrays(load_model(run / "model")[1], weights[held_step])


def test_brackets_in_a_workdirs_name_are_plain_text(config, run, workdir, caplog):
    config.train.steps = 8
    train(config, run)
    config.train.steps = 10
    train(config, run)
    ours, unbroken = (json.loads((folder / "history.json").read_text())[:5] for folder in (run, workdir))
    assert [entry["train/loss"] for entry in ours] == [entry["train/loss"] for entry in unbroken]
    assert "validation/loss" in ours[3] and "Skipping merge" not in caplog.text


def test_a_checkpoint_that_orbax_left_unmerged_resumes(config, run, capsys):
    """As release 0.2 saved it, in a folder with brackets."""
    state = run / "checkpoints" / "latest" / "6" / "state"
    (state / "manifest.ocdbt").unlink()
    shutil.rmtree(state / "d")
    config.train.steps = 8
    train(config, run)
    assert "damaged" not in capsys.readouterr().err and Checkpoints.latest(epath.Path(run)).steps() == [8, 6]


def test_the_best_checkpoint_opens_as_in_the_first_release(config, finished_run, tmp_path):
    params = load_model(finished_run / "model")[1]
    with ocp.CheckpointManager(finished_run / "checkpoints" / "best") as best:
        wanted = ocp.args.Composite(params=ocp.args.StandardRestore(params), run=ocp.args.JsonRestore())
        restored = best.restore(best.latest_step(), args=wanted)
    assert same_arrays(restored["params"], params) and restored["run"]["format_version"] == 1
    config.data.dir, config.train.keep_best = str(finished_run / "data"), False
    train(config, tmp_path)
    assert [path.name for path in (tmp_path / "checkpoints").iterdir()] == ["latest"]
