"""`run.json`, which keeps a run from resuming under other settings or on other clips."""

import shutil

import pytest

import listdec_jax as ld
from listdec_jax.experiment.datasets import training_datasets
from listdec_jax.experiment.job import train
from tfds_builders import legacy


def test_a_run_does_not_resume_under_other_settings(config, workdir):
    config.loss.alpha = 0.1
    with pytest.raises(ld.InputError, match=r"loss.alpha = 0.5, not 0.1"):
        train(config, workdir)


def test_large_clips_are_known_by_content_and_first_release_runs_resume(config, tmp_path, monkeypatch):
    monkeypatch.setattr(legacy, "_LARGE_FILE", 0)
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
