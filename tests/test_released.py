"""What earlier releases stored must open, score and resume.

tests/released has one sample of each format. The rest comes from ../shared, and is skipped without it.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tensorflow_datasets as tfds

import listdec_jax as ld
from tests.support import finished, history

SAMPLES = Path(__file__).parent / "released"
# The commits of releases 0.1 to 0.4, which name their folders of stored files.
RELEASES = FIRST, SECOND, THIRD, FOURTH = "0966e89", "a75de7b", "4642558", "d420b7e"
RUNS = [(release, model) for release in RELEASES for model in ("cnn", "maniqa")]
RUNS += [(THIRD, "own"), (FOURTH, "own")]
# Each resume takes a process and a compilation. These two have the oldest record and the newest.
QUICK_RUNS = [(FIRST, "cnn"), (FOURTH, "own")]


@pytest.fixture
def enter(request, tmp_path, monkeypatch):
    """Makes the current directory a writable copy of a release's folder that has the `needed` path."""

    def copy(release, needed):
        source = SAMPLES / release
        if not (source / needed).exists():
            source = request.getfixturevalue("shared") / "released" / release
        folder = shutil.copytree(source, tmp_path / "copy", copy_function=shutil.copyfile)
        for path in [folder, *folder.rglob("*")]:
            path.chmod(0o755)
        for common in ("clips", "data"):
            if not (folder / common).exists():
                shutil.copytree(SAMPLES / FIRST / common, folder / common)
        monkeypatch.chdir(folder)

    return copy


def read_json(path):
    return json.loads(Path(path).read_text())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def job(model):
    return f"--config=experiment.py:{model}", f"--workdir={model}"


def edit(path, old, new):
    text = Path(path).read_text()
    assert text.count(old) == 1
    Path(path).write_text(text.replace(old, new))


@pytest.mark.parametrize(("release", "model"), RUNS)
def test_a_model_scores_as_it_did(enter, release, model):
    enter(release, f"{model}/model")
    scores = ld.load_scorer(model, trust=model == "own").score(list(ld.read_frames("clips/pattern0.y4m")))
    np.testing.assert_allclose(scores, read_json("scores.json")[model], atol=1e-6)


def test_a_cnn_of_the_first_format_keeps_its_stride(enter):
    enter(FIRST, "cnn/model")
    edit("cnn/model/model.json", '"window": 32', '"window": 64')
    assert ld.load_scorer("cnn").stride == 64


@pytest.mark.parametrize(
    ("release", "model"),
    [pytest.param(*run, marks=[] if run in QUICK_RUNS else pytest.mark.slow) for run in RUNS],
)
def test_a_run_resumes_on_its_datasets(enter, python, refused, unoptimised, release, model):
    enter(release, f"{model}/checkpoints")
    before, datasets = history(Path(model)), contents("data")
    if model == "own":  # raising the steps in the file that holds the model and the loss changes neither
        edit("experiment.py", "(steps=4,", "(steps=6,")
        command = job(model)
    else:
        command = *job(model), "--config.train.steps=6"
        assert "maniqa.swin_width = 0, not 4" in refused(*command, "--config.maniqa.swin_width=4")
    finished(python("-m", "listdec_jax.main", *command, **unoptimised))
    *earlier, last = history(Path(model))
    assert (earlier, last["step"]) == (before, 6) and contents("data") == datasets
    assert read_json(f"{model}/results.json")["run"]["steps"] == 6


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [("model", "x.max(", "x.mean("), ("loss.function", "sharpness=10.0", "sharpness=5.0")],
)
def test_edited_code_is_refused_although_its_digest_is_of_bytecode(enter, refused, key, old, new):
    enter(FOURTH, "own/checkpoints")
    before = contents("own")
    edit("experiment.py", old, new)
    error = refused(*job("own"), "--config.train.steps=6")
    assert f"with {key} = " in error and "has changed" in error
    assert contents("own") == before


def test_stored_results_compare(enter, listdec):
    enter(FOURTH, "maniqa/results")
    status, out, error = listdec("compare", "cnn", "maniqa", "own", "--json")
    assert status == 0, error
    tables = json.loads(out)["tests"]
    assert tables
    for table in tables:
        assert [row["method"] for row in table["methods"]] == ["cnn", "maniqa", "own"]
        for row in table["methods"]:
            stored = read_json(f"{row['method']}/results.json")["sets"]["inter_qp37"]["lists"]
            assert row["s_diff"] == stored[table["candidates"]]["s_diff"]


def test_a_capture_and_its_soft_bits_repair_as_they_did(enter):
    enter(FIRST, "rx.json")
    report, stored = ld.repair_capture("rx.pcap", "out.265", "rx.npz"), read_json("rx.json")
    assert Path("out.265").read_bytes() == Path("sent.265").read_bytes()
    for packet, earlier in zip(report["packets"], stored.pop("packets"), strict=True):
        assert packet.keys() >= earlier.keys() and packet["flipped_bits"] == earlier["flipped_bits"]
    assert {field: report[field] for field in stored} == stored


@pytest.mark.parametrize(
    ("release", "folder", "feature", "count"),
    [
        *((release, "data", "qp", 2) for release in RELEASES),
        *((release, "small_frames", "image", 1) for release in (FIRST, FOURTH)),
        *((release, "frames", "image", 1) for release in (FIRST, THIRD, FOURTH)),
    ],
)
def test_the_datasets_open(enter, release, folder, feature, count):
    enter(release, folder)
    builders = [tfds.builder_from_directory(path.parent) for path in Path(folder).rglob("dataset_info.json")]
    assert len(builders) == count
    for builder in builders:
        for split, source in builder.as_data_source().items():
            assert (
                len([example[feature] for example in source]) == builder.info.splits[split].num_examples > 0
            )


@pytest.mark.parametrize(("export", "frames"), [("small_export", "small_frames"), ("export", "frames")])
def test_an_export_goes_on_and_comes_out_as_it_did(enter, listdec, export, frames):
    enter(FOURTH, export)
    before = contents(export)
    for lost in ("test/000000.png", "test/metadata.csv", "pyiqa_fr.csv"):
        Path(export, lost).unlink()
    dataset = f"{frames}/hevc_corrupted_frames/inter_qp37/1.1.0"
    assert listdec("export", "--dataset", dataset, "-o", export)[0] == 0
    assert contents(export) == before


@pytest.mark.parametrize("release", [FIRST, FOURTH])
def test_a_preset_estimates_as_it_did(enter, listdec, release):
    enter(release, "lossy.json")
    report = json.loads(listdec("monitor", "lossy.y4m", "--preset=preset.safetensors", "--json")[1])
    for frame, stored in zip(report["frames"], read_json("lossy.json")["frames"], strict=True):
        assert stored["mse"] > 0 and {field: frame[field] for field in stored} == pytest.approx(
            stored, rel=1e-3
        )


def test_the_second_releases_preset_opens(enter):  # the third release's is the fourth's
    enter(SECOND, "preset.safetensors")
    assert len(ld.monitor("clips/pattern0.y4m", preset="preset.safetensors")["frames"]) == 3
