"""What a run saves, when, and what happens on a full disk."""

import json
import threading

import pytest
from tensorboardX import SummaryWriter
from tensorboardX.proto.event_pb2 import Event

from listdec_jax.experiment.job import train
from listdec_jax.training.workdir.checkpoints import Checkpoints
from tests.support import flags, history, training_losses


def test_two_checkpoints_the_best_weights_and_the_scalars_are_kept(workdir):
    best = min((e for e in history(workdir) if "validation/loss" in e), key=lambda e: e["validation/loss"])
    assert [p.name for p in (workdir / "checkpoints" / "best").iterdir()] == [str(best["step"])]
    assert sorted(p.name for p in (workdir / "checkpoints" / "latest").iterdir()) == ["100", "150"]
    data, logged = b"".join(path.read_bytes() for path in (workdir / "tensorboard").iterdir()), {}
    while data:
        size = int.from_bytes(data[:8], "little")
        event, data = Event.FromString(data[12 : 12 + size]), data[16 + size :]
        logged |= {(event.step, value.tag): value.simple_value for value in event.summary.value}
    assert logged[best["step"], "validation/loss"] == pytest.approx(best["validation/loss"])


def test_saves_follow_the_clock_and_do_not_hold_up_the_steps(config, workdir, tmp_path, monkeypatch):
    saved = []
    stepped_on = threading.Event()
    save = Checkpoints.save
    write = SummaryWriter.add_scalar

    def slow_save(folder, step, *rest, **options):
        saved.append((step, stepped_on.wait(60)))
        save(folder, step, *rest, **options)

    def watched_write(writer, name, value, step):
        if step > 2:
            stepped_on.set()
        write(writer, name, value, step)

    monkeypatch.setattr(Checkpoints, "save", slow_save)
    monkeypatch.setattr(SummaryWriter, "add_scalar", watched_write)
    config.train.update(checkpoint_every=1000, checkpoint_minutes=1e-9, keep_best=False)
    train(config, tmp_path)
    assert saved == [(2, True), (4, True), (6, True)]
    timed, untimed = (json.loads((folder / "history.json").read_text()) for folder in (tmp_path, workdir))
    assert timed[:2] == untimed[:2]


def test_a_checkpoint_is_emptied_before_it_is_deleted(config, tmp_path):
    train(config, tmp_path)
    files = [path for path in (tmp_path / "checkpoints" / "latest" / "4").rglob("*") if path.is_file()]
    with max(files, key=lambda path: path.stat().st_size).open("rb") as in_the_trash:
        config.train.steps = 8
        train(config, tmp_path)
        assert in_the_trash.read() == b""


@pytest.mark.slow
def test_a_checkpoint_that_does_not_fit_on_the_disk_leaves_the_last_one(config, workdir, python, tmp_path):
    train(config, tmp_path)
    config.train.steps = 12
    limited = (
        "import resource, sys; from listdec_jax.main import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)); sys.exit(main())"
    )
    process = python("-c", limited, "train", *flags(config), f"--workdir={tmp_path}")
    errors = process.communicate()[1]
    assert "listdec: error: step" in errors.splitlines()[-1] and process.returncode == 2
    assert "Traceback" not in errors
    train(config, tmp_path)
    assert training_losses(tmp_path) == training_losses(workdir)[:6]
