"""Tests a corpus where a folder of clips would do, and the datasets that are named after one."""

import json

import numpy as np
import pytest
import tensorflow_datasets as tfds

import listdec_jax as ld
from listdec_jax.data.lists import Lists
from tfds_builders import HevcCandidateLists, HevcCorruptedFrames, Settings


def test_a_name_is_all_that_a_dataset_needs(host, tmp_path, monkeypatch):
    # TFDS reads TFDS_DATA_DIR only when it is imported.
    monkeypatch.setattr(tfds.core.constants, "DATA_DIR", str(tmp_path / "tfds"))
    source = tfds.data_source("hevc_corrupted_frames/xiph_intra_qp22", split="test")
    assert {(example["source"], example["qp"]) for example in source} == {(b"gamma", 22), (b"delta", 22)}
    host.cached("xiph", "gamma").unlink()
    host.asked.clear()
    assert len(tfds.data_source("hevc_corrupted_frames/xiph_intra_qp22", split="test")) == len(source)
    assert not host.asked


def test_a_build_records_what_it_skipped_and_a_name_fixes_the_rest(host, tmp_path, capsys):
    def prepared(**options):
        builder = HevcCandidateLists(config="open_inter_qp37", data_dir=tmp_path / "data", **options)
        builder.download_and_prepare()
        return builder

    with pytest.raises(ld.InputError, match="fixes its clips and settings"):
        prepared(settings=Settings(flips="random"))
    host.faults["delta"] = [404]
    with pytest.raises(ld.InputError, match=r"Settings\(skip=\('delta',\)\)"):
        prepared()
    assert prepared(settings=Settings(skip=("delta",))).info.metadata["skipped"] == ["delta"]
    assert prepared().info.splits["test"].num_examples == 4
    assert "was built without delta" in capsys.readouterr().err


def test_the_papers_protocol_damages_the_first_p_frame_of_four_starts(host, listdec, frames, tmp_path):
    command = "--config=paper_protocol", f"--workdir={tmp_path}", "--config.data.crop=64x48", "--json"
    sets = json.loads(listdec(*command, "--config.eval.scorer=first")[1])["sets"]
    assert list(sets) == ["intra_qp37", "inter_qp37", "later_p_qp37"] and sorted(host.asked) == [
        "delta",
        "gamma",
    ]
    assert all(
        (s["lists"][n]["lists"], s["lists"][n]["clips"]) == (8, 2) for s in sets.values() for n in ("4", "11")
    )

    found = set()
    for folder in tmp_path.glob("data/*/*/*/1.0.0"):
        lists = Lists([str(folder)], "test")
        of_gamma = [lists[i] for i in range(len(lists)) if lists[i].example["source"] == b"gamma"]
        of_gamma.sort(key=lambda listed: listed.example["frame_number"])
        for listed in of_gamma:
            assert listed.original == frames[2 + listed.example["frame_number"]].crop(8, 16 + 16, 48, 64)
        is_idr = tuple(listed.example["intact"]["packet"][0] >> 1 in (19, 20) for listed in of_gamma)
        idrs_before = sum(
            of_gamma[-1].example["stream_before"].count(bytes([0, 0, 1, t << 1])) for t in (19, 20)
        )
        found.add(
            (tuple(int(listed.example["frame_number"]) for listed in of_gamma), *set(is_idr), idrs_before)
        )
    assert found == {((0, 2, 4, 6), True, 3), ((1, 3, 5, 7), False, 4), ((1, 2, 3, 4), False, 1)}


def test_the_monitors_cases_keep_a_corpuss_splits(host, listdec, tmp_path):
    options = "--rates", 0.05, "--length", 2, "--frame-size", "64x48"
    assert listdec("calibrate", "simulate", "corpus:open", "-o", tmp_path / "cases", *options)[0] == 0
    cases = {(path.parent.name, path.name[:4]) for path in tmp_path.glob("cases/*/*.lost.npy")}
    assert cases == {("train", "alph"), ("validation", "beta"), ("test", "gamm"), ("test", "delt")}


def test_an_estimate_downloads_nothing(host):
    assert (
        ld.estimate(ld.load_config("quickstart", {"data.sources": "corpus:open"}))["evaluation_seconds"] > 0
    )
    assert not host.asked


def test_falling_back_to_the_samples_warns(tmp_path, capsys):
    settings = Settings(crop="64x64", splits=("validation",))
    HevcCorruptedFrames(config="intra_qp37", data_dir=tmp_path, settings=settings).download_and_prepare()
    assert "from the few sample clips" in capsys.readouterr().err


@pytest.mark.tensorflow
@pytest.mark.parametrize("name", ["hevc_corrupted_frames", "hevc_candidate_lists"])
def test_tfds_load_and_tfds_data_source_read_one_build(host, tmp_path, name):
    pytest.importorskip("tensorflow", reason="needs TensorFlow")
    options = {"name": f"{name}/open_inter_qp37", "data_dir": tmp_path / "data", "split": "test[1:]"}
    loaded, source = list(tfds.as_numpy(tfds.load(**options))), tfds.data_source(**options)
    assert len(loaded) == len(source) > 1
    for through_tensorflow, direct in zip(loaded, source):
        pixels = (e["image"] if "image" in e else e["candidates"]["y"] for e in (through_tensorflow, direct))
        np.testing.assert_array_equal(*pixels)
