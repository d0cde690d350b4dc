"""A run among other things: its clock, its disk, its clips' copies, and the process that it is a guest in."""

import json
import logging
import re
import shutil
import sys
import threading

import jax
import pytest

from listdec_jax.experiment.datasets import training_datasets
from listdec_jax.experiment.job import train
from listdec_jax.training import loop
from listdec_jax.training.checkpoints import Checkpoints
from tfds_builders import recipe


def test_the_step_compiles_once_in_a_new_run_and_in_a_resumed_one(config, tmp_path, caplog):
    for config.train.steps in (3, 6):
        caplog.clear()
        with jax.log_compiles():
            train(config, tmp_path)
        takes_pixels_and_adams_count = re.compile(r"Compiling .*int32\[\].*uint8")
        assert sum(map(bool, map(takes_pixels_and_adams_count.match, caplog.messages))) == 1


def test_saves_follow_the_clock_and_do_not_hold_up_the_steps(config, workdir, tmp_path, monkeypatch):
    saved, stepped_on, save, write = [], threading.Event(), Checkpoints.save, loop.Scalars.write

    def slow_save(folder, step, *rest, **options):
        saved.append((step, stepped_on.wait(60)))
        save(folder, step, *rest, **options)

    monkeypatch.setattr(Checkpoints, "save", slow_save)
    monkeypatch.setattr(loop.Scalars, "write", lambda *a: (a[1] > 2 and stepped_on.set(), write(*a)))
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


def test_a_longer_cosine_schedule_says_what_it_does_to_the_rate(config, tmp_path, capsys):
    config.train.update(schedule="cosine", steps=4, checkpoint_every=4)
    train(config, tmp_path)
    config.train.steps = 8
    train(config, tmp_path)
    assert "at step 4 the learning rate rises from 0 to 0.0015" in capsys.readouterr().err


def test_large_clips_are_known_by_content_and_first_release_runs_resume(config, tmp_path, monkeypatch):
    monkeypatch.setattr(recipe, "_LARGE_FILE", 0)
    built = training_datasets(config, None)[0]
    config.data.sources = str(shutil.copytree(config.data.sources, tmp_path / "clips"))
    copied = training_datasets(config, None)[0]
    assert copied.fingerprint == built.fingerprint != copied.first_release_fingerprint

    train(config, run := tmp_path / "run")
    (run / "run.json").write_text((run / "run.json").read_text().replace(*copied.aliases))
    train(config, run)
    (clip := tmp_path / "clips" / "train" / "a.y4m").chmod(0o600)
    train(config, run)
    clip.write_bytes(clip.read_bytes()[:-1] + b"\1")
    with pytest.raises(ValueError, match="training data"):
        train(config, run)


def test_a_run_leaves_the_process_as_it_was(config, tmp_path):
    from tensorflow_datasets.core import shuffle
    from tensorflow_datasets.core.utils import tqdm_utils

    def settings():
        of_tfds = shuffle.tf, shuffle.BUCKETS_NUMBER, tqdm_utils._active
        return sys.unraisablehook, list(logging.getLogger("absl").filters), jax.config.jax_platforms, of_tfds

    config.data.dir, before = "", settings()
    train(config, tmp_path)
    assert settings() == before
    assert not any("listdec" in getattr(f, "__module__", "") for f in logging.getLogger("absl").filters)
