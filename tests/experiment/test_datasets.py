"""The datasets that a config needs."""

import shutil

import numpy as np
import pytest
from etils import epath
from PIL import Image

import listdec_jax as ld
from listdec_jax.config.load import override
from listdec_jax.experiment.datasets import clips_of, evaluation_datasets, training_datasets
from listdec_jax.training.workdir.run_record import check_resumable, write_record
from tests.support import raw_bytes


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
    (sources / "test" / name).write_bytes(b"x" * 300)
    line = refused("--config=quickstart", f"--config.data.sources={sources}", f"--workdir={tmp_path}/run")
    assert name in line and cause in line and not (tmp_path / "run").exists()
    skipping = ld.load_config("quickstart", {"data.sources": str(sources), "data.skip": name})
    without = ld.load_config("quickstart", {"data.sources": str(clips)})
    assert f"--config.data.skip=test/{name}" in line
    assert len({evaluation_datasets(config, tmp_path)[0].fingerprint for config in (skipping, without)}) == 1


def test_a_build_counts_its_clips_and_warns_once_of_a_cut_one(config, frames, tmp_path, capfd):
    (tmp_path / "Testing").mkdir()
    samples = np.frombuffer(b"".join(map(raw_bytes, frames[:3])), "u1").astype("<u2") * 4
    samples[:-9].tofile(tmp_path / "Testing" / "x_qcif.yuv")
    config.data.sources = str(tmp_path)
    config.data.pixel_format = "yuv420p10le"
    lists = evaluation_datasets(config, None)[0].lists("test")
    assert lists[0].original in frames[:2]
    err = capfd.readouterr().err
    assert err.count("2 of its 3 frames can be read") == 1 and "0 train, 0 validation, 1 test" in err


@pytest.mark.parametrize("layout", ["nested", "stray"])
def test_a_run_that_began_on_a_wrong_split_keeps_it(config, clips, tmp_path, capsys, monkeypatch, layout):
    sources = tmp_path / "clips"
    shutil.copytree(clips, sources / "set" if layout == "nested" else sources)
    if layout == "stray":
        shutil.copy(clips / "train" / "a.y4m", sources)
    config.data.sources = str(sources)
    with monkeypatch.context() as patch:
        patch.setattr("listdec_jax.experiment.datasets._began_on_old_split", lambda *_: True)
        old = training_datasets(config, None), evaluation_datasets(config, None)
    run = epath.Path(tmp_path / "run")
    (run / "model").mkdir(parents=True)
    facts = check_resumable(run, None, config, [dataset.aliases for dataset in old[0]])
    write_record(run, {}, config, facts | {"inherited": {}, "clips": clips_of(old[0])})
    assert (training_datasets(config, run), evaluation_datasets(config, run)) == old
    assert capsys.readouterr().err.count("split " + str(sources) + " wrongly") == 1
    config.data.train.flips = lambda packet: 1 / 0  # which an evaluation never runs
    assert evaluation_datasets(config, run) == old[1]
    config.data.train.flips = "paper"
    if layout == "nested":
        assert training_datasets(config, None)[0].fingerprint != old[0][0].fingerprint


def test_an_empty_folder(refused, tmp_path):
    assert "holds no video" in refused("--config=quickstart", f"--config.data.sources={tmp_path}")


def test_frames_are_rescaled_and_flipped_at_the_given_positions(config):
    override(
        config, {"data.test.sets": "intra_qp37", "data.test.rescale": "96x64", "data.test.flips": "0.3,0.7"}
    )
    (dataset,) = evaluation_datasets(config, None)
    candidate_list = dataset.lists("test")[0]
    source = next(ld.read_frames(f"{config.data.sources}/{candidate_list.example['source'].decode()}"))
    by_pillow = np.asarray(Image.fromarray(source.y).resize((96, 64), Image.Resampling.BICUBIC))
    assert np.abs(candidate_list.original.y - by_pillow.astype(int)).mean() < 3
    bits = 8 * len(candidate_list.example["intact"]["packet"])
    assert list(candidate_list.example["candidates"]["flipped_bit"]) == [int(0.3 * bits), int(0.7 * bits)]
    config.data.test.flips = [0.3, 0.7]
    assert evaluation_datasets(config, None)[0].fingerprint == dataset.fingerprint
    config.data.test.flips = "30,70"
    with pytest.raises(ld.InputError, match="from 0 to 1"):
        evaluation_datasets(config, None)
