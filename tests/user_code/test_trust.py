"""No code runs that the user has not named or trusted, whatever a workdir says."""

import json
import shutil

import pytest

import listdec_jax as ld
from listdec_jax import main
from listdec_jax.config.load import override
from listdec_jax.config.schema import KEYS
from tests.support import finished, flags, tiny_config

# Each run of this file leaves a mark.
CODE = """
import pathlib, flax.linen as nn
pathlib.Path(__file__).with_name("ran").touch()

class Net(nn.Module):
    @nn.compact
    def __call__(self, rgb):
        return nn.Dense(1)(rgb.mean((1, 2)))

def loss(score, label):
    return (score - label) ** 2

def damage(packet):
    return packet[:-4]

def metric(rgb):
    return rgb.mean()
"""


def naming_code(file):
    """Gives a value that names this file to every key that may name code."""
    changes = {"flips": f"{file}:damage", "candidates": 2}
    return {
        "model": f"{file}:Net",
        "loss.function": f"{file}:loss",
        "data.train.flips": f"{file}:damage",
        "data.test.flips": f"{file}:damage",
        "data.also": [changes],
        "data.test.also": f"name=other sets=intra_qp37 flips={file}:damage",
        "eval.scorer": f"{file}:metric",
    }


@pytest.fixture(scope="module")
def trained(clips, data_dir, tmp_path_factory):
    """A folder with `mine.py`, and with `run`, which was trained on that file's model, loss and damage."""
    folder = tmp_path_factory.mktemp("trust")
    (folder / "mine.py").write_text(CODE)
    config = tiny_config(clips, data_dir, steps=2)
    config.data.test.update(sets=("intra_qp37",), flips="0.5")
    config.data.train.update(lists_per_clip=1, candidates=1)
    named = naming_code(folder / "mine.py")
    override(config, {key: named[key] for key in ("model", "loss.function", "data.train.flips")})
    ld.train_and_evaluate(config, folder / "run")
    return folder


def store(run, **settings):
    """Writes settings into all of a run's files that hold its config."""
    for path in [run / "run.json", *run.rglob("results.json")]:
        document = json.loads(path.read_text())
        path.write_text(json.dumps(document | {"config": document["config"] | settings}))


def marks(*folders):
    return [mark for folder in folders for mark in folder.rglob("ran") if not mark.unlink()]


def test_no_command_runs_what_a_workdir_names(trained, config, clips, listdec, tmp_path):
    named = naming_code(trained / "mine.py")
    assert named.keys() == {name for name, key in KEYS.items() if key.code}
    run = shutil.copytree(trained / "run", tmp_path / "run")
    store(run, **named)
    marks(trained, run)
    clip, out = clips / "test" / "e.y4m", tmp_path / "out"
    (tmp_path / "sweep.py").write_text(
        "import listdec_jax as ld\ndef get_config():\n"
        f"    return ld.Sweep(ld.default_config(), {{'theirs': {{'eval.scorer': '{run}'}}}})\n"
    )
    its_scorer = *flags(config), f"--workdir={out}", f"--config.eval.scorer={run}"
    needs_trust = {
        "run": its_scorer,
        "eval": [f"--workdir={run}"],
        "sweep": [f"--config={tmp_path}/sweep.py", f"--workdir={out}"],
        "benchmark": [run, "--split=sample"],
        "explain": [run, "--track=survivors", "--split=sample", "-o", f"{out}.png"],
        "rank": [clip, f"--model={run}"],
        "iqa": [f"--model={run}", f"--workdir={out}"],
        "repair": [clip, "-o", f"{out}.mp4", f"--model={run}"],
        "convert": [run, "-o", f"{out}.safetensors"],
    }
    needs_none = {
        "build": [*flags(config), f"--workdir={run}"],
        "train": [*flags(config), f"--workdir={run}"],
        "plan": ["--measure", *flags(config), f"--workdir={run}", f"--config.train.init={run}"],
        "compare": [run],
        "explain": [run, "--list=0", "-o", f"{out}.png"],
    }
    reads_no_run = {"corpus", "export", "transmit", "monitor", "calibrate"}
    assert {*needs_trust, *needs_none, *reads_no_run} == main._COMMANDS.keys()

    for command, arguments in [*needs_trust.items(), *needs_none.items()]:
        status, _, err = listdec(command, *arguments)
        assert not marks(trained, run), command
        if needs_trust.get(command) is arguments:
            assert status == 2 and "--trust" in err, (command, err)
            assert main._parse([command, *map(str, arguments), "--trust"]).trust


@pytest.mark.parametrize("key", ["data.test.flips", "data.test.also", "eval.scorer"])
def test_each_key_of_the_test_is_refused_by_its_name(trained, refused, tmp_path, key):
    run = shutil.copytree(trained / "run", tmp_path / "run")
    store(run, **{"eval.scorer": "first", key: naming_code(trained / "mine.py")[key]})
    marks(trained)
    assert f"its {key} needs the code" in refused("eval", f"--workdir={run}") and not marks(trained)


def test_naming_the_model_runs_that_alone_and_trust_runs_the_rest(trained, listdec, python, tmp_path):
    run = shutil.copytree(trained / "run", tmp_path / "run")
    (tmp_path / "copy.py").write_text(CODE)
    marks(trained, run)
    finished(
        python("-m", "listdec_jax.main", "eval", f"--workdir={run}", f"--network={tmp_path}/copy.py:Net")
    )
    assert not marks(trained, run)

    store(run, **{"eval.scorer": naming_code(trained / "mine.py")["eval.scorer"]})
    assert listdec("eval", f"--workdir={run}", "--trust")[0] == 0 and marks(trained)


def test_an_edited_model_is_refused_on_every_way_in(trained, config, clips, listdec, refused, tmp_path):
    (edited := tmp_path / "mine.py").write_text(CODE.replace("rgb.mean((1, 2))", "rgb.max((1, 2))"))
    model = shutil.copytree(trained / "run" / "model", tmp_path / "moved")
    config.eval.scorer = str(model)
    config.data.test.update(sets=("intra_qp37",), flips="0.5")
    job = *flags(config), f"--workdir={tmp_path}/other"
    for command in (
        ["rank", clips / "test" / "e.y4m", f"--model={model}", f"--network={edited}:Net"],
        [*job, f"--network={edited}:Net"],
        [*job, f"--config.model={edited}:Net"],
    ):
        assert "has changed since it was trained" in refused(*command)
    assert listdec(*job, "--trust")[0] == 0


@pytest.mark.slow
def test_the_model_keeps_the_text_that_ran(config, python, tmp_path):
    (tmp_path / "pool.py").write_text(pool := "def pool(x):\n    return x.mean((1, 2))\n")
    # It edits itself and its neighbour as soon as it has been read, which is long before a checkpoint.
    edits = "for file in pathlib.Path(__file__).parent.glob('*.py'):\n    file.write_text('edited')\n"
    text = "from pool import pool\n" + CODE.replace("rgb.mean((1, 2))", "pool(rgb)") + edits
    (tmp_path / "mine.py").write_text(text)
    config.model, config.train.steps = f"{tmp_path}/mine.py:Net", 1
    finished(python("-m", "listdec_jax.main", "train", *flags(config), f"--workdir={tmp_path}/run"))
    assert (tmp_path / "mine.py").read_text() == "edited"
    kept = {file.name: file.read_text() for file in (tmp_path / "run" / "model" / "code").iterdir()}
    assert kept == {"mine.py": text, "pool.py": pool}
