"""The training loop: it learns, and it resumes on other devices, hosts and library versions."""

import json
import os
import re
import socket
import subprocess
import time

import jax
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.config.load import override
from listdec_jax.experiment.job import train
from listdec_jax.weights.saved import load_model
from tests.support import finished, flags, history, training_losses, wait_for


def test_training_learns(workdir):
    losses = training_losses(workdir)
    assert np.mean(losses[-15:]) < 0.3 * losses[0]
    intra = json.loads((workdir / "results.json").read_text())["sets"]["intra_qp37"]
    assert intra["lists"]["4"]["right"] >= 3 and intra["srocc"] > 0.5  # of 4 held-out lists


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "widths", "optimiser"), [("compact", "8,16,16", "adam"), ("comparer", "8,8", "muon")]
)
def test_the_nets_that_map_damage_learn_in_the_same_loop(config, tmp_path, model, widths, optimiser):
    override(config, {"model": model, f"{model}.widths": widths, f"{model}.window": 64})
    config.train.update(steps=200, optimiser=optimiser)
    config.train.checkpoint_every = 100
    results = ld.train_and_evaluate(config, tmp_path)
    misranked = [entry["train/misranked"] for entry in history(tmp_path)]
    assert np.mean(misranked[-20:]) < 0.15 and results["sets"]["intra_qp37"]["lists"]["4"]["right"] >= 3


def test_the_step_compiles_once_in_a_new_run_and_in_a_resumed_one(config, tmp_path, caplog):
    for config.train.steps in (3, 6):
        caplog.clear()
        with jax.log_compiles():
            train(config, tmp_path)
        takes_pixels_and_adams_count = re.compile(r"Compiling .*int32\[\].*uint8")
        assert sum(map(bool, map(takes_pixels_and_adams_count.match, caplog.messages))) == 1


def test_a_non_finite_loss_stops_the_run_and_saves_nothing(config, tmp_path):
    config.train.learning_rate = 1e30
    with pytest.raises(ld.InputError, match="stopped at step 2: non-finite loss"):
        train(config, tmp_path)
    assert not (tmp_path / "model").exists()


def test_a_longer_cosine_schedule_says_what_it_does_to_the_rate(config, tmp_path, capsys):
    config.train.update(schedule="cosine", steps=4, checkpoint_every=4)
    train(config, tmp_path)
    config.train.steps = 8
    train(config, tmp_path)
    assert "at step 4 the learning rate rises from 0 to 0.0015" in capsys.readouterr().err


def test_a_killed_and_resumed_run_equals_an_unbroken_one(config, workdir, python, tmp_path):
    config.train.update(steps=150, checkpoint_every=50)
    process = python("-m", "listdec_jax.main", "train", *flags(config), f"--workdir={tmp_path}")
    while process.poll() is None and not (tmp_path / "checkpoints" / "latest" / "50").exists():
        time.sleep(0.01)
    process.kill()
    process.wait()
    assert history(tmp_path)[-1]["step"] < 150, process.communicate()
    train(config, tmp_path)
    assert history(tmp_path) == history(workdir)
    assert jax.tree.all(
        jax.tree.map(np.array_equal, *(load_model(w / "model")[1] for w in (tmp_path, workdir)))
    )


@pytest.mark.slow
def test_a_four_device_checkpoint_resumes_on_one(config, workdir, python, tmp_path):
    config.train.validation_batches = 200  # enough to deadlock XLA, were they all in flight at once
    finished(python("-m", "listdec_jax.main", "train", *flags(config), f"--workdir={tmp_path}", devices=4))
    config.train.steps = 12
    train(config, tmp_path)
    assert training_losses(tmp_path)[:6] == pytest.approx(training_losses(workdir)[:6], rel=1e-3)


# Records which lists a host reads, and keeps the collectives on the loopback interface.
HOST = """
import functools, os, sys
from jax._src.lib import _jax
_jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
from listdec_jax import main
from listdec_jax.data import lists
read, plain = [], lists.Lists.__getitem__
lists.Lists.__getitem__ = lambda self, i: read.append((self.key.split("/")[-1], i)) or plain(self, i)
if unreadable := int(os.environ["UNREADABLE"]):  # a step that this host fails to read
    from listdec_jax.training.workdir.checkpoints import Checkpoints
    notes = Checkpoints.notes
    Checkpoints.notes = lambda self, step: open("/no/such") if step == unreadable else notes(self, step)
status = main.main(sys.argv[1:])
print(sorted({i for split, i in read if split == "test"}))
sys.exit(status)
"""


@pytest.mark.slow
def test_two_hosts_killed_and_resumed_give_the_one_process_result(config, workdir, python, tmp_path):
    config.train.update(steps=150, checkpoint_every=50)

    def start(unreadable=0):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        command = *flags(config), f"--workdir={tmp_path}"
        return [
            python("-c", HOST, *command, f"--distributed={address},2,{i}", UNREADABLE=str(i * unreadable))
            for i in (0, 1)
        ]

    hosts = start()
    wait_for((tmp_path / "checkpoints" / "latest" / "100").exists, *hosts)
    for host in reversed(hosts):
        host.kill()
        host.communicate()
    assert len(training_losses(tmp_path)) < len(training_losses(workdir))

    outputs = [host.communicate(timeout=900) for host in start(unreadable=100)]
    assert all("resuming from step 50 of 150" in err for _, err in outputs), outputs
    read = [out.splitlines()[-1] for out, _ in outputs]
    assert read[1] == "[1, 3]"  # the first host also reads lists for the report
    assert training_losses(tmp_path)[:30] == pytest.approx(training_losses(workdir)[:30], rel=1e-2)
    together, alone = (
        json.loads((w / "results.json").read_text())["sets"]["intra_qp37"] for w in (tmp_path, workdir)
    )
    assert together["lists"]["4"] == alone["lists"]["4"] and together["plcc"] == pytest.approx(
        alone["plcc"], abs=0.02
    )


@pytest.mark.slow
@pytest.mark.skipif(
    "OTHER_PYTHON" not in os.environ, reason="needs OTHER_PYTHON, with other library versions"
)
def test_what_another_stack_saves_resumes_here_and_back(config, workdir, tmp_path):
    config.data.dir = str(tmp_path / "data")

    def other_stack(steps):
        config.train.steps = steps
        command = [
            os.environ["OTHER_PYTHON"],
            "-m",
            "listdec_jax.main",
            "train",
            *flags(config),
            f"--workdir={tmp_path}",
        ]
        subprocess.run(command, check=True)

    other_stack(4)
    config.train.steps = 8
    train(config, tmp_path)
    other_stack(12)
    assert training_losses(tmp_path) == pytest.approx(training_losses(workdir)[:6], rel=1e-2)
