"""Tests finding clips and dividing them into splits."""

import pytest
from PIL import Image

from listdec_jax import InputError
from tfds_builders.sources import find_clips


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(b"x")


def names(root, qp=37, seed=0):
    return {split: [clip.name for clip in clips] for split, clips in find_clips(str(root), qp, seed).items()}


def test_a_flat_folder_splits_sixty_forty_by_source(tmp_path):
    touch(
        tmp_path, *(f"{i}.{ending}" for i in range(90) for ending in ("mp4", "MKV")), "notes.txt", "._0.mp4"
    )
    splits = names(tmp_path)
    sources = {split: {name.split(".")[0] for name in found} for split, found in splits.items()}
    assert {split: len(found) for split, found in sources.items()} == {
        "train": 43,
        "validation": 11,
        "test": 36,
    }
    assert len(set.union(*sources.values())) == 90
    assert splits == names(tmp_path, qp=22) != names(tmp_path, seed=1)


def test_split_folders_are_kept_and_image_folders_are_clips(tmp_path):
    touch(tmp_path, "Train/a.y4m", "Train/poster.png", "val/deep/b.mov", "test/notes.txt")
    (tmp_path / "test" / "shot").mkdir()
    Image.new("L", (16, 16)).save(tmp_path / "test" / "shot" / "1.png")
    assert names(tmp_path) == {
        "train": ["Train/a.y4m"],
        "validation": ["val/deep/b.mov"],
        "test": ["test/shot"],
    }


def test_a_bitstream_goes_with_its_original_at_its_qp(tmp_path):
    touch(tmp_path, "test/a_cif.yuv", "test/a_cif_qp37.bin")
    (at_37,), (at_22,) = (find_clips(str(tmp_path), qp, 0)["test"] for qp in (37, 22))
    assert (at_37.bitstream.name, at_22.bitstream) == ("a_cif_qp37.bin", None)
    touch(tmp_path, "test/a_cif.bin")
    with pytest.raises(InputError, match="name its QP"):
        names(tmp_path)
