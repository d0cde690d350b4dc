"""What earlier releases stored must open, score and resume."""

import json
import shutil

import numpy as np
import pytest
import tensorflow_datasets as tfds

import listdec_jax as ld
from tests.support import finished, history

# The commits of releases 0.1, 0.2 and 0.3, which name their folders of stored files.
FIRST = "0966e89"
SECOND = "a75de7b"
THIRD = "4642558"
first_release_only = pytest.mark.parametrize("released", [FIRST], indirect=True)


@pytest.fixture(params=[FIRST, SECOND, THIRD])
def released(request, shared, tmp_path, monkeypatch):
    """A writable copy of what one release stored, which is also the current directory."""
    source = shared / "released" / request.param
    folder = shutil.copytree(source, tmp_path / "copy", copy_function=shutil.copyfile)
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o755)
    monkeypatch.chdir(folder)
    return folder


@pytest.mark.parametrize("model", ["cnn", "maniqa"])
def test_a_model_scores_as_it_did(released, model):
    expected = json.loads((released / "scores.json").read_text())[model]
    scores = ld.load_scorer(model).score(list(ld.read_frames("clips/pattern0.y4m")))
    np.testing.assert_allclose(scores, expected, atol=1e-6)


@pytest.mark.parametrize("model", ["cnn", pytest.param("maniqa", marks=pytest.mark.slow)])
def test_a_run_resumes_on_its_datasets(released, listdec, refused, model):
    before = json.loads((released / model / "history.json").read_text())
    datasets = set(released.glob("data/*"))
    command = f"--config=experiment.py:{model}", f"--workdir={model}", "--config.train.steps=6"
    assert "maniqa.swin_width = 0, not 4" in refused(*command, "--config.maniqa.swin_width=4")
    assert listdec(*command)[0] == 0
    *earlier, last = json.loads((released / model / "history.json").read_text())
    assert (earlier, last["step"]) == (before, 6) and set(released.glob("data/*")) == datasets


@pytest.mark.parametrize("released", [THIRD], indirect=True)
def test_a_users_model_scores_as_it_did_and_resumes(released, python):
    expected = json.loads((released / "scores.json").read_text())["own"]
    scores = ld.load_scorer("own", trust=True).score(list(ld.read_frames("clips/pattern0.y4m")))
    np.testing.assert_allclose(scores, expected, atol=1e-6)
    command = "--config=experiment.py:own", "--workdir=own", "--config.train.steps=6"
    finished(python("-m", "listdec_jax.main", *command))
    assert [entry["step"] for entry in history(released / "own")] == [2, 4, 6]


@first_release_only
def test_a_cnn_of_the_first_format_keeps_its_stride(released):
    path = released / "cnn" / "model" / "model.json"
    description = json.loads(path.read_text())
    description["settings"]["window"] = 64
    path.write_text(json.dumps(description))
    assert ld.load_scorer("cnn").stride == 64


@first_release_only
def test_a_capture_and_its_soft_bits_repair(released):
    ld.repair_capture("rx.pcap", "out.265", "rx.npz")
    assert (released / "out.265").read_bytes() == (released / "sent.265").read_bytes()


@pytest.mark.parametrize("released", [FIRST, THIRD], indirect=True)
def test_the_frames_open(released):
    (folder,) = released.glob("frames/hevc_corrupted_frames/*/1.0.0")
    builder = tfds.builder_from_directory(folder)
    for split, source in builder.as_data_source().items():
        assert len([example["image"] for example in source]) == builder.info.splits[split].num_examples > 0


def test_the_lists_open(released):
    folders = list(released.glob("data/*/hevc_candidate_lists/inter_qp37/1.0.0"))
    assert len(folders) == 2
    for builder in map(tfds.builder_from_directory, folders):
        for split, source in builder.as_data_source().items():
            assert len([example["qp"] for example in source]) == builder.info.splits[split].num_examples > 0


def test_the_preset_opens(released, listdec):
    report = json.loads(listdec("monitor", "clips/pattern0.y4m", "--preset=preset.safetensors", "--json")[1])
    assert len(report["frames"]) == 3


@first_release_only
def test_a_preset_of_the_first_format_estimates_as_it_did(released, shared):
    report = ld.monitor(shared / "faults" / "clean_pattern.mp4", preset="preset.safetensors")
    assert report["mse"] == pytest.approx(201.3127, rel=1e-3)  # a false alarm, which exercises every term
