"""Tests finding clips and dividing them into splits."""

import pytest
from PIL import Image

from listdec_jax import InputError
from tfds_builders import Settings
from tfds_builders.sources import count_clips, find_clips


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


@pytest.mark.parametrize(
    "folders",
    [
        ("set/train", "set/val", "set/test"),
        ("Training", "DEV", "Testing"),
        ("train", "dev", "eval"),
        ("train", "eval", "test"),
        ("a/b/train_set", "a/b/ValidationVideos", "c/testset"),
        ("DIV2K_train_HR", "DIV2K_valid_HR", "DIV2K_test_HR"),
        ("1_train2017", "2_val2017", "3_test2017/train"),
    ],
)
def test_split_folders_are_known_at_any_depth_and_by_other_names(tmp_path, folders):
    clips = [f"{folder}/a.mp4" for folder in folders]
    touch(tmp_path, *clips, "labels/test/a.json")
    assert names(tmp_path) == {"train": clips[:1], "validation": clips[1:2], "test": clips[2:]}


def test_several_folders_may_make_one_split(tmp_path):
    touch(tmp_path, "train/a.mp4", "val/b.mp4", "validation/c.mp4", "more/test/d.mp4", "test/e.mp4")
    splits = names(tmp_path)
    assert splits["validation"] == ["val/b.mp4", "validation/c.mp4"]
    assert splits["test"] == ["more/test/d.mp4", "test/e.mp4"]


def test_folders_that_only_mention_a_split_are_none(tmp_path):
    touch(tmp_path, "train_station/a.mp4", "test_pattern/b.mp4", "c.mp4")
    assert [len(clips) for clips in names(tmp_path).values()] == [1, 1, 1]


@pytest.mark.parametrize("stray", ["x.mp4", "extra/x.mp4", "test-dev/x.mp4", "eval/x.mp4"])
def test_a_clip_outside_the_split_folders_is_refused_unless_skipped(tmp_path, stray):
    touch(tmp_path, "train/a.mp4", "val/b.mp4", "test/c.mp4", stray)
    with pytest.raises(InputError, match=rf"outside them too \({stray}\).*data.skip"):
        names(tmp_path)
    assert len(find_clips(str(tmp_path), 37, 0, skip=[stray.split("/")[0]])) == 3


def test_files_that_are_not_used_are_named(tmp_path, capsys):
    touch(tmp_path, "train/a.mp4", "train/b.mp4", "train/c.266", "test/d.mp4", "test/e.png", "test/notes.txt")
    assert count_clips(str(tmp_path), 37, Settings()) == {"train": 1, "validation": 1, "test": 1}
    assert capsys.readouterr().err.endswith("kind: test/e.png, train/c.266\n")
