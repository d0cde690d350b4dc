"""`hevc_corrupted_frames` as super-patches, as exported files, and in PyTorch's workers."""

import csv
import io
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
from listdec_jax.data.export import _figures
from listdec_jax.data.images import open_images
from listdec_jax.ops.colour import dctt
from listdec_jax.output.tables import to_csv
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


def test_super_patches_are_windows_of_the_stored_frames(built):
    examples = list(built.as_data_source("test"))
    (intact,) = (example["image"] for example in examples if not example["damaged"])
    patches = ld.SuperPatches(built.data_dir, "test", size=64, dctt=False)
    assert len(patches) == len(examples) * 4 * 5
    for patch in patches:
        place = np.s_[patch["top"] : patch["top"] + 64, patch["left"] : patch["left"] + 64]
        assert np.array_equal(patch["image"], examples[patch["frame_index"]]["image"][place])
        assert np.array_equal(patch["intact"], intact[place])


@pytest.mark.parametrize(("size", "stride"), [(64, 32), (64, 50), (160, 32), (224, 32)])
def test_a_label_is_that_of_the_worst_patch_of_the_pixels_returned(built, size, stride):
    """The frames have 176x144 pixels, so the last windows lie off the grid, and large ones are mirrored."""
    original = built.as_data_source("test")[0]["reference"]
    mirrored = np.pad(original, ((0, size), (0, size), (0, 0)), "symmetric")
    places = [np.s_[y : y + 32, x : x + 32] for y in range(0, size, 32) for x in range(0, size, 32)]
    for patch in ld.SuperPatches(built.data_dir, "test", size, stride, dctt=False):
        reference = mirrored[patch["top"] :, patch["left"] :]
        worst = min(peak_signal_noise_ratio(reference[place], patch["image"][place]) for place in places)
        assert patch["label"] == pytest.approx(min(worst / 50, 1), abs=1e-5)


@pytest.mark.parametrize("name", ["*-test.array_record*", "dataset_info.json", "features.json"])
@pytest.mark.parametrize("fault", ["cut", "emptied", "zeroed"])
def test_a_damaged_dataset_is_refused_in_one_line(built, tmp_path, name, fault):
    (file,) = shutil.copytree(built.data_dir, tmp_path / "copy").glob(name)
    data = file.read_bytes()
    middle = len(data) // 2
    zeroed = data[: middle // 2] + bytes(middle - middle // 2) + data[middle:]
    file.write_bytes({"cut": data[:middle], "emptied": b"", "zeroed": zeroed}[fault])
    with pytest.raises(ld.InputError, match=r"^[^\n]*copy.*build it again$"):
        ld.SuperPatches(tmp_path / "copy", "test")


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


@pytest.mark.slow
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
    first, second, *others = written = sorted(tmp_path.glob("out/*/0*"))
    assert sum(path.stat().st_size for path in written) == size
    times = [path.stat().st_mtime_ns for path in others]
    first.unlink()
    whole = second.read_bytes()
    second.write_bytes(bytes(len(whole)))
    (partial := first.with_name(".0123456789ab.partial")).touch()
    assert (
        listdec(*command)[0] == 0 and first.exists() and times == [path.stat().st_mtime_ns for path in others]
    )
    assert second.read_bytes() == whole and not partial.exists()
    assert "holds other files" in refused(*command[:3], tmp_path)

    _, *rows = csv.reader((tmp_path / "out" / "pyiqa_fr.csv").open())
    for reference, image, score, _, _ in rows:
        pair = (np.asarray(Image.open(tmp_path / "out" / name)) for name in (reference, image))
        assert peak_signal_noise_ratio(*pair) == pytest.approx(float(score), abs=1e-3)
    assert {row[-1] for row in rows} == {"train", "val", "test"}


def test_an_export_has_each_images_mask_and_patch_labels(built, listdec, refused, tmp_path):
    command = "export", f"--dataset={built.data_dir}", "-o", tmp_path
    assert listdec(*command)[0] == 0
    lost = 0
    for split, examples in built.as_data_source().items():
        folder = tmp_path / split
        rows = list(csv.DictReader((folder / "metadata.csv").read_text().splitlines()))
        assert list(rows[0])[-3:] == ["has_previous", "lost_mask_file_name", "patch_labels"]
        for row, example in zip(rows, examples, strict=True):
            image, reference, mask = (
                np.asarray(Image.open(folder / row[f"{kind}file_name"]))
                for kind in ("", "reference_", "lost_mask_")
            )
            assert np.array_equal(mask, example["lost_mask"][..., 0])
            lost += mask.any()
            with np.load(folder / row["patch_labels"]) as labels:
                assert (
                    all(np.array_equal(labels[name], example[name]) for name in labels) and len(labels) == 3
                )
                patch = np.s_[64:96, 96:128]
                expected = peak_signal_noise_ratio(reference[patch], image[patch])
                assert labels["patch_psnr"][2, 3] == pytest.approx(expected, abs=1e-3)
    assert lost

    marker = json.loads((tmp_path / ".export.json").read_text())
    assert marker["format_version"] == 2
    (tmp_path / ".export.json").write_text(json.dumps(marker | {"format_version": 3}))
    assert "needs a newer listdec_jax" in refused(*command)


def test_a_clips_name_reads_back_as_text(built):
    pandas = pytest.importorskip("pandas", reason="needs the readers of CSV that `datasets` brings")
    arrow = pytest.importorskip("pyarrow.csv", reason="needs the readers of CSV that `datasets` brings")
    example = open_images(built.data_dir, "test")[0]
    odd = [
        "000",
        "1e5",
        "-1.5",
        ".5",
        "0x1F",
        "inf",
        "NaN",
        "NA",
        "null",
        "None",
        "True",
        "2024-01-31",
        "12:30",
    ]
    for name in [*odd, "000.y4m", "test/000", "t1", "nancy"]:
        source = _figures(example | {"source": name.encode()})["source"]
        assert source == (f"./{name}" if name in odd else name)
        text = to_csv([["source", "qp"], [source, 37]]).encode()
        assert pandas.read_csv(io.BytesIO(text))["source"][0] == source
        assert arrow.read_csv(io.BytesIO(text))["source"].to_pylist() == [source]


IMAGEFOLDER = """
import sys, json, datasets, numpy
loaded = datasets.load_dataset("imagefolder", data_dir=sys.argv[1], cache_dir=sys.argv[2])
row = loaded["test"][0]
sums = [int(numpy.sum(row[name])) for name in ("image", "reference", "previous", "lost_mask")]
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
    assert sums == [first[name].sum() for name in ("image", "reference", "previous", "lost_mask")]
    assert source == "test/=c, é.y4m" and math.isclose(psnr, first["psnr"], rel_tol=1e-6)


def test_a_metric_may_fall_with_quality_and_be_held_against_ssim(built, tmp_path):
    def error(rgb, reference):
        return np.mean((rgb - reference.astype(float)) ** 2)

    asked = {
        "metrics": {"error": error},
        "workdir": tmp_path,
        "lower_is_better": ["error"],
        "baselines": False,
    }
    with_psnr = ld.compare_metrics(built.data_dir, **asked).results["methods"]["error"]
    assert (with_psnr["srocc"], with_psnr["krcc"]) == pytest.approx((1, 1))
    with_ssim = ld.compare_metrics(built.data_dir, against="ssim", **asked).results["methods"]["error"]
    psnr, ssim = zip(*((example["psnr"], example["ssim"]) for example in built.as_data_source("test")))
    assert with_ssim["krcc"] == pytest.approx(stats.kendalltau(psnr, ssim).statistic)
