"""`hevc_corrupted_frames` as super-patches, as exported files, and in PyTorch's workers."""

import csv
import json
import math
import pickle
import shutil

import grain
import numpy as np
import pytest
from array_record.python.array_record_module import ArrayRecordReader, ArrayRecordWriter
from PIL import Image
from scipy import stats
from skimage.metrics import peak_signal_noise_ratio

import listdec_jax as ld
from listdec_jax.ops.colour import dctt
from tests.support import finished, write_y4m
from tfds_builders import HevcCorruptedFrames


@pytest.fixture(scope="module")
def built(frames, tmp_path_factory):
    folder = tmp_path_factory.mktemp("frames")
    for name, first in {"train/a": 0, "validation/b": 20, "test/=c, é": 40}.items():
        write_y4m(folder / "clips" / f"{name}.y4m", frames[first : first + 2])
    builder = HevcCorruptedFrames(config="intra_qp27", data_dir=folder, sources=folder / "clips")
    builder.download_and_prepare()
    return builder


def test_super_patches_agree_with_the_stored_labels_and_frames(built):
    examples = list(built.as_data_source("test"))
    patches = list(ld.SuperPatches(built.data_dir, "test", dctt=False))
    stored = np.concatenate([example["super_patch_labels"].ravel() for example in examples])
    np.testing.assert_allclose([patch["label"] for patch in patches], stored, atol=1e-6)

    (intact,) = (example["image"] for example in examples if not example["damaged"])
    patches = ld.SuperPatches(built.data_dir, "test", size=64, dctt=False)
    assert len(patches) == len(examples) * 4 * 5
    for patch in patches:
        place = np.s_[patch["top"] : patch["top"] + 64, patch["left"] : patch["left"] + 64]
        assert np.array_equal(patch["image"], examples[patch["frame_index"]]["image"][place])
        assert np.array_equal(patch["intact"], intact[place])


def test_a_label_off_the_grid_is_that_of_the_windows_worst_patch(built):
    patch = ld.SuperPatches(built.data_dir, "test", size=64, stride=10, dctt=False)[-15]
    reference = built.as_data_source("test")[patch["frame_index"]]["reference"][
        patch["top"] :, patch["left"] :
    ]
    places = [np.s_[top : top + 32, left : left + 32] for top in (0, 32) for left in (0, 32)]
    worst = min(peak_signal_noise_ratio(reference[place], patch["image"][place]) for place in places)
    assert patch["left"] % 32 and patch["label"] == pytest.approx(worst / 50, abs=1e-5)


def test_dctt_paints_the_lost_pixels_and_no_others(built):
    painted, plain = (ld.SuperPatches(built.data_dir, "all", size=32, dctt=flag) for flag in (True, False))
    masks = [example["lost_mask"] > 0 for example in built.as_data_source("all")]
    pattern = np.asarray(dctt(ld.Frame.blank(32, 32).planes))
    assert any(mask.any() for mask in masks)
    for ours, green in zip(painted, plain):
        lost = masks[ours["frame_index"]][ours["top"] :, ours["left"] :][:32, :32]
        assert np.array_equal(ours["image"], np.where(lost, pattern, green["image"]))


def test_the_shuffled_order_has_each_window_once_and_grain_reads_it(built):
    patches = ld.SuperPatches(built.data_dir, "all", size=32, stride=8)
    order = patches.shuffled(seed=1)
    assert sorted(order) == list(range(len(patches))) and not np.array_equal(order, patches.shuffled(seed=2))
    dataset = grain.MapDataset.source(order).map(pickle.loads(pickle.dumps(patches)).__getitem__).batch(32)
    assert dataset[0]["image"].shape == (32, 32, 32, 3) and len(set(dataset[0]["frame_index"])) > 10


LOADER = """
import sys, tensorflow_datasets as tfds
from torch.utils.data import DataLoader

def count(source, **options):
    source[0]
    return sum(len(batch["image"]) for batch in DataLoader(source, 4, num_workers=2, timeout=60, **options))
"""
WITH_TFDS_ALONE = """
frames = tfds.builder_from_directory(sys.argv[1]).as_data_source("all")
assert count(frames, sampler=20 * list(range(len(frames)))) == 20 * len(frames)
assert "listdec_jax" not in sys.modules
"""
AS_SUPER_PATCHES = """
import listdec_jax as ld
patches = ld.SuperPatches(sys.argv[1], "test", size=128)
assert count(patches, sampler=patches.shuffled()) == len(patches)
try:
    count(ld.SuperPatches(sys.argv[2], "test", size=32))
except RuntimeError as error:
    print(error)
import shutil
shutil.copytree(sys.argv[1], sys.argv[2], dirs_exist_ok=True)  # as if it were built again
assert count(ld.SuperPatches(sys.argv[2], "test", size=128)) == len(patches)
"""


def test_workers_read_after_their_parent_has_or_name_spawn(built, python, tmp_path):
    pytest.importorskip("torch", reason="needs PyTorch")
    old = shutil.copytree(built.data_dir, tmp_path / "old")
    for shard in old.glob("*.array_record-*"):  # as release 0.3 wrote them
        records = ArrayRecordReader(str(shard)).read_all()
        writer = ArrayRecordWriter(str(shard), "group_size:1,zstd")
        for record in records:
            writer.write(record)
        writer.close()
    printed = finished(python("-c", LOADER + WITH_TFDS_ALONE + AS_SUPER_PATCHES, built.data_dir, old))
    assert 'multiprocessing_context="spawn"' in printed


def test_an_export_gives_its_size_resumes_and_has_pyiqas_tables(built, listdec, refused, tmp_path):
    command = "export", f"--dataset={built.data_dir}", "-o", tmp_path / "out", "--json"
    size = json.loads(listdec(*command, "--dry-run")[1])["bytes"]
    assert not (tmp_path / "out").exists() and listdec(*command)[0] == 0
    first, *others = pictures = sorted(tmp_path.glob("out/*/*.png"))
    assert sum(path.stat().st_size for path in pictures) == size
    times = [path.stat().st_mtime_ns for path in others]
    first.unlink()
    assert (
        listdec(*command)[0] == 0 and first.exists() and times == [path.stat().st_mtime_ns for path in others]
    )
    assert "holds other files" in refused(*command[:3], tmp_path)

    _, *rows = csv.reader((tmp_path / "out" / "pyiqa_fr.csv").open())
    for reference, image, score, _, _ in rows:
        pair = (np.asarray(Image.open(tmp_path / "out" / name)) for name in (reference, image))
        assert peak_signal_noise_ratio(*pair) == pytest.approx(float(score), abs=1e-3)
    assert {row[-1] for row in rows} == {"train", "val", "test"}


IMAGEFOLDER = """
import sys, json, datasets, numpy
loaded = datasets.load_dataset("imagefolder", data_dir=sys.argv[1], cache_dir=sys.argv[2])
row = loaded["test"][0]
sums = [int(numpy.sum(row[name])) for name in ("image", "reference", "previous")]
print(json.dumps([loaded.num_rows, row["source"], row["psnr"], sums]))
"""


def test_hugging_face_loads_an_export(built, listdec, python, tmp_path):
    pytest.importorskip("datasets", reason="needs Hugging Face's datasets")
    assert listdec("export", f"--dataset={built.data_dir}", "-o", tmp_path / "out")[0] == 0
    offline = {"HF_HUB_OFFLINE": "1", "HF_UPDATE_DOWNLOAD_COUNTS": "0"}
    counts, source, psnr, sums = json.loads(
        finished(python("-c", IMAGEFOLDER, tmp_path / "out", tmp_path / "cache", **offline))
    )
    first = built.as_data_source("test")[0]
    assert counts == {name: split.num_examples for name, split in built.info.splits.items()}
    assert sums == [first[name].sum() for name in ("image", "reference", "previous")]
    assert source == "test/=c, é.y4m" and math.isclose(psnr, first["psnr"], rel_tol=1e-6)


def test_a_metric_may_fall_with_quality_and_be_held_against_ssim(built, tmp_path):
    def error(rgb, reference):
        return np.mean((rgb - reference.astype(float)) ** 2)

    no_baselines = dict.fromkeys(("niqe", "brisque", "piqe", "paper-cnn", "default"), "first")
    asked = {"metrics": {"error": error} | no_baselines, "workdir": tmp_path, "lower_is_better": ["error"]}
    with_psnr = ld.compare_metrics(built.data_dir, **asked).results["methods"]["error"]
    assert (with_psnr["srocc"], with_psnr["krcc"]) == pytest.approx((1, 1))
    with_ssim = ld.compare_metrics(built.data_dir, against="ssim", **asked).results["methods"]["error"]
    psnr, ssim = zip(*((example["psnr"], example["ssim"]) for example in built.as_data_source("test")))
    assert with_ssim["krcc"] == pytest.approx(stats.kendalltau(psnr, ssim).statistic)
