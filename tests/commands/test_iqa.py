"""`listdec iqa`, and the comparison of metrics behind it."""

import csv
import json
import shutil
import struct

import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.data.images import open_images
from listdec_jax.experiment import iqa
from listdec_jax.experiment.iqa import build_frames
from listdec_jax.scoring.base import Scorer
from tests.support import finished
from tfds_builders import Settings

METRICS = """import ctypes, os
import numpy as np
print("importing")

def psnr(image, reference):
    print("from Python")
    os.write(1, b"from the system")
    ctypes.CDLL(None).printf(b"from C")
    return 10 * np.log10(255**2 / np.mean((image.astype(float) - reference) ** 2))

def broken(image):
    return np.reshape(image, 7)
"""


@pytest.fixture(autouse=True)
def one_quick_baseline(monkeypatch):
    monkeypatch.setattr(iqa, "_BASELINES", ("first",))


@pytest.fixture(scope="module")
def photos(frames, tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    for number, name in enumerate(["a.png", "=b.JPG", "c.bmp"]):
        Image.fromarray(ld.to_rgb(frames[20 * number])).save(folder / name)
    (folder / "mine.py").write_text(METRICS)
    return folder


@pytest.fixture(scope="module")
def built(photos, tmp_path_factory):
    return build_frames(str(photos), "intra_qp37", Settings(), tmp_path_factory.mktemp("iqa"))


@pytest.mark.slow
def test_still_images_a_full_reference_metric_that_prints_and_the_csv(photos, python, tmp_path):
    options = f"--sources={photos}", "--split=all", f"--workdir={tmp_path}", "--no-baselines", "--json"
    command = "-m", "listdec_jax.main", "iqa", f"--model={photos}/mine.py:psnr"
    results = json.loads(finished(python(*command, *options)))
    (found,) = results["methods"].values()
    assert found["plcc"] == pytest.approx(1) and found["ranking"]["count"] == 3
    rows = list(csv.DictReader((tmp_path / "scores.csv").read_text().splitlines()))
    assert {row["source"] for row in rows} == {"a.png", "'=b.JPG", "c.bmp"} and len(rows) == found["images"]
    for row in rows:
        assert float(row[f"{photos}/mine.py:psnr"]) == pytest.approx(float(row["psnr"]), abs=1e-3)


def test_several_frames_of_each_clip(clips, listdec, tmp_path):
    options = f"--sources={clips}", "--frames=2", f"--workdir={tmp_path}", "--json"
    assert json.loads(listdec("iqa", *options)[1])["methods"]["first"]["ranking"]["count"] == 4


def test_no_baselines_and_no_metric_is_refused_before_any_build(built, refused, tmp_path):
    assert "nothing to judge" in refused("iqa", "--no-baselines", f"--workdir={tmp_path}")
    assert not list(tmp_path.iterdir())
    with pytest.raises(ld.InputError, match="nothing to judge"):
        ld.compare_metrics(built, workdir=tmp_path, baselines=False)


def test_a_crop_is_from_the_top_left_or_the_centre(listdec, tmp_path):
    ramp = np.add.outer(np.arange(96), np.arange(128)).astype(np.uint8)
    (tmp_path / "in" / "test").mkdir(parents=True)
    Image.fromarray(ramp).save(tmp_path / "in" / "test" / "ramp.png")
    options = f"--sources={tmp_path}/in", f"--workdir={tmp_path}/work", "--crop=64x64"
    for flags, expected in {(): ramp[:64, :64], ("--centre",): ramp[16:80, 32:96]}.items():
        output = tmp_path / f"out{len(flags)}"
        assert listdec("export", *options, *flags, "-o", output)[0] == 0
        (reference,) = output.glob("test/*_reference.png")
        assert np.asarray(Image.open(reference))[..., 1] == pytest.approx(expected.astype(int), abs=1)


def test_a_failing_metric_is_reported_with_its_file_and_line(photos, built, listdec, tmp_path):
    status, _, err = listdec(
        "iqa", f"--model={photos}/mine.py:broken", f"--dataset={built}", f"--workdir={tmp_path}"
    )
    assert status == 2 and "ValueError: cannot reshape" in err and f"({photos}/mine.py, line 12)" in err


def test_a_scorer_that_compares_gets_all_versions_of_a_frame_at_once(photos, tmp_path):
    class Relative(Scorer):
        compares = True

        def _maps(self, frames, previous):
            return [np.full((1, 1), frame.mean() - np.mean(frames)) for frame in frames]

    two = shutil.copytree(photos, tmp_path / "clips" / "test", ignore=shutil.ignore_patterns("c.*", "_*"))
    built = build_frames(str(two.parent), "intra_qp37", Settings(crop="64x64"), tmp_path)
    metrics = {"relative": Relative(), "<b>*": lambda rgb: rgb.mean()}
    comparison = ld.compare_metrics(built, metrics, workdir=tmp_path, baselines=False)
    rows = list(csv.DictReader((tmp_path / "scores.csv").read_text().splitlines()))
    for row in rows:
        of_frame = [float(other["<b>*"]) for other in rows if other["source"] == row["source"]]
        assert len(of_frame) < len(rows)
        assert float(row["relative"]) == pytest.approx(float(row["<b>*"]) - np.mean(of_frame))
    assert [method["compares"] for method in comparison.results["methods"].values()] == [True, False]
    assert "| <b>* " in str(comparison) and r"| &lt;b>\* " in comparison._repr_markdown_()


def test_a_metric_of_tensors_is_told_a_wrapper_that_works(built, tmp_path):
    torch = pytest.importorskip("torch", reason="needs PyTorch")

    def metric(batch):
        return torch.nn.functional.conv2d(batch, torch.ones(1, 3, 2, 2)).mean((1, 2, 3))

    with pytest.raises(ld.InputError, match=r"\(N, C, H, W\)") as refusal:
        ld.compare_metrics(built, {"mine": metric}, workdir=tmp_path)
    exec(str(refusal.value).split("`")[-2], names := {"torch": torch, "metric": metric})
    assert np.isfinite(ld.load_scorer(names["wrapped"]).score([np.zeros((8, 8, 3), np.uint8)])).all()


def test_the_results_of_a_run_are_not_replaced(built, refused, tmp_path):
    for name in ("run.json", "results.json"):
        (tmp_path / name).write_text("{}")
    assert "a file of the run" in refused("iqa", f"--workdir={tmp_path}")
    with pytest.raises(ld.InputError, match="a file of the run"):
        ld.compare_metrics(built, workdir=tmp_path)


def test_a_full_reference_metric_cannot_rank(photos, listdec):
    status, _, err = listdec("rank", photos / "a.png", photos / "c.bmp", f"--model={photos}/mine.py:psnr")
    assert status == 2 and "needs a reference image" in err


def test_a_tfrecord_build_gives_the_same_results_without_tensorflow(built, tmp_path):
    import tensorflow_datasets as tfds

    builder = tfds.builder_from_directory(built)
    copy = tmp_path / "copy [1]"
    copy.mkdir()
    for file in builder.data_path.iterdir():
        if file.suffix == ".json":
            (copy / file.name).write_text(file.read_text().replace("array_record", "tfrecord"))
    for split in builder.info.splits:
        records = builder.as_data_source(split, deserialize_method=tfds.decode.DeserializeMethod.RAW_BYTES)
        framed = b"".join(struct.pack("<Q4x", len(record)) + record + bytes(4) for record in records)
        (copy / f"hevc_corrupted_frames-{split}.tfrecord-00000-of-00001").write_bytes(framed)
    mine = {"spread": lambda rgb: rgb.std()}
    first, second = (ld.compare_metrics(d, mine, workdir=tmp_path).results["methods"] for d in (built, copy))
    assert first == second
    assert np.array_equal(open_images(built, "test")[3]["image"], open_images(copy, "test")[3]["image"])
