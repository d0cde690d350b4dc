"""The datasets that a config needs."""

import shutil

import pytest

import listdec_jax as ld
from listdec_jax.experiment.datasets import evaluation_datasets, training_datasets


def test_more_training_lists_are_changes_to_the_first(config):
    (plain,) = training_datasets(config, None)
    config.data.also = "sets=intra_qp37,inter_qp22; codec=h264 flips=late;"
    first, same, inter, h264 = written = training_datasets(config, None)
    structured = [{"sets": ("intra_qp37", "inter_qp22")}, {"codec": "h264", "flips": "late"}]
    for config.data.also in (structured, repr(structured)):
        assert [d.aliases for d in training_datasets(config, None)] == [d.aliases for d in written]
    assert plain.fingerprint == first.fingerprint == same.fingerprint != h264.fingerprint
    assert (inter.name, h264.name, config.data.train.codec) == ("inter_qp22", "intra_qp37", "hevc")
    for changes, cause in {
        "codec=vp9": "data.also: config key data.train.codec must be one of",
        "flip=late": "did you mean data.train.flips",
        "views": "takes a value like 0",
        "flips=resync": "need views",
        "[1]": "must be a list like",
    }.items():
        config.data.also = changes
        with pytest.raises(ld.InputError, match=cause):
            training_datasets(config, None)


@pytest.mark.parametrize(("name", "cause"), [("x_16x16.yuv", "truncated"), ("x.mp4", "not a readable video")])
def test_a_bad_clip_leaves_no_dataset(refused, clips, tmp_path, name, cause):
    sources = shutil.copytree(clips, tmp_path / "clips")
    (sources / "test" / name).write_bytes(b"x" * 500)
    line = refused("--config=quickstart", f"--config.data.sources={sources}", f"--workdir={tmp_path}/run")
    assert name in line and cause in line and not (tmp_path / "run").exists()
    skipping = ld.load_config("quickstart", {"data.sources": str(sources), "data.skip": name})
    without = ld.load_config("quickstart", {"data.sources": str(clips)})
    assert f"--config.data.skip=test/{name}" in line
    assert len({evaluation_datasets(config, tmp_path)[0].fingerprint for config in (skipping, without)}) == 1


def test_a_clip_cut_short_leaves_no_dataset(refused, clips, tmp_path):
    sources = shutil.copytree(clips, tmp_path / "clips")
    (sources / "train" / "x.y4m").write_bytes((sources / "train" / "a.y4m").read_bytes()[:-9])
    line = refused(
        "build", "--config=quickstart", f"--config.data.sources={sources}", f"--workdir={tmp_path}/run"
    )
    assert "x.y4m: truncated" in line and not list(tmp_path.rglob("*array_record*"))


def test_an_empty_folder(refused, tmp_path):
    assert "holds no video" in refused("--config=quickstart", f"--config.data.sources={tmp_path}")
