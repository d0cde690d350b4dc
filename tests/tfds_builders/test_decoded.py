"""Lists that a user has decoded."""

import json

import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.video.encode import encode
from tests.support import raw_bytes, stream_of, write_y4m
from tfds_builders import Settings
from tfds_builders.codings import Coding
from tfds_builders.decoded import read_list
from tfds_builders.recipe import fingerprint
from tfds_builders.sources import check_clips, find_clips


def save_images(folder, **images):
    folder.mkdir(parents=True)
    for name, frame in images.items():
        Image.fromarray(ld.to_rgb(frame)).save(folder / f"{name}.png")


def test_videos_give_the_first_frame_that_differs_and_the_one_before(frames, tmp_path, capsys):
    write_y4m(tmp_path / "Intact.y4m", frames[:3])
    write_y4m(tmp_path / "original.y4m", frames[10:13])
    (tmp_path / "wrong10_176x144.yuv").write_bytes(raw_bytes(frames[0]) + raw_bytes(frames[30]))
    write_y4m(tmp_path / "wrong2.y4m", frames[:1])
    (tmp_path / "wrong3.png").touch()
    assert read_list(tmp_path, Settings()) == (frames[1], [None, None, frames[30]], frames[11], frames[0])
    assert capsys.readouterr().err.count("does not decode") == 2


def test_compressed_candidates_are_read_or_named(frames, tmp_path, capsys):
    folder = tmp_path / "test" / "0"
    folder.mkdir(parents=True)
    for name, second in (("intact", 1), ("wrong1", 30)):
        (folder / f"{name}.265").write_bytes(stream_of(list(encode([frames[0], frames[second]], qp=27))))
    (before, intact), (_, wrong) = (ld.read_frames(folder / f"{name}.265") for name in ("intact", "wrong1"))
    assert read_list(folder, Settings()) == (intact, [wrong], None, before)

    write_y4m(folder / "intact.y4m", frames[:1])
    write_y4m(folder / "wrong1.y4m", frames[1:2])
    for name in ("wrong2.mkv", "wrong3.jp2", "notes.txt"):
        (folder / name).touch()
    check_clips(str(tmp_path), -1, True, Settings())
    assert ": intact.265, wrong1.265, wrong2.mkv, wrong3.jp2\n" in capsys.readouterr().err
    assert read_list(folder, Settings()) == (frames[0], [frames[1]], None, None)


@pytest.mark.parametrize(("decoded", "original"), [(10, 8), (8, 10), (12, 10), (16, 8), (10, 10)])
def test_a_given_format_must_suit_the_original_too(frames, tmp_path, decoded, original):
    folder = tmp_path / "test" / "0"
    folder.mkdir(parents=True)
    for name, first, bits in (("intact", 0, decoded), ("wrong", 30, decoded), ("original", 1, original)):
        samples = np.frombuffer(b"".join(map(raw_bytes, frames[first : first + 2])), "u1")
        (samples.astype("<u2" if bits > 8 else "u1") << bits - 8).tofile(folder / f"{name}.yuv")
    settings = Settings(size="176x144", pixel_format=f"yuv420p{decoded}le" if decoded > 8 else "yuv420p")
    if decoded == original:
        assert read_list(folder, settings).original == frames[1]
        return
    with pytest.raises(ld.InputError, match=r"original\.yuv: .*put each one's in its name"):
        fingerprint(str(tmp_path), Coding.named("decoded"), settings)  # so an earlier build is refused too


def test_the_lists_of_one_clip_stay_in_one_split(frames, tmp_path):
    for clip in "abcde":
        for number in range(3):
            save_images(tmp_path / clip / str(number), intact=frames[0], wrong=frames[1])
    splits = find_clips(str(tmp_path), qp=-1, seed=0)
    assert sorted((clip.name, len(clip.lists)) for clips in splits.values() for clip in clips) == [
        (name, 3) for name in "abcde"
    ]
    save_images(tmp_path / "a" / "3", right=frames[0], wrong=frames[1])
    with pytest.raises(ld.InputError, match=r"without an intact frame \(a/3\)"):
        find_clips(str(tmp_path), qp=-1, seed=0)


def test_lists_of_images_are_evaluated_and_judge_metrics(config, frames, listdec, tmp_path):
    for number, wrong in enumerate((frames[30:32], frames[40:43])):
        rivals = {f"wrong{place}": frame for place, frame in enumerate(wrong)}
        save_images(tmp_path / "lists" / "test" / str(number), intact=frames[1], previous=frames[0], **rivals)
    (tmp_path / "m.py").write_text(
        "def steady(previous, rgb):\n    return -abs(rgb - previous.astype(float)).mean()\n"
        "def faithful(rgb, reference):\n    return -abs(rgb - reference.astype(float)).mean()\n"
    )
    config.data.sources = str(tmp_path / "lists")
    config.eval.scorer = f"{tmp_path}/m.py:steady"
    summary = ld.train_and_evaluate(config, tmp_path / "run")["sets"]["decoded"]["lists"]["all"]
    assert (summary["lists"], summary["right"], summary["s_diff"]) == (2, 2, None)

    models = (f"--model={tmp_path}/m.py:{name}" for name in ("steady", "faithful"))
    status, out, err = listdec(
        "iqa", f"--sources={tmp_path}/lists", *models, f"--workdir={tmp_path}/iqa", "--json"
    )
    assert status == 0, err
    steady, faithful, *_ = json.loads(out)["methods"].values()
    assert (steady["full_reference"], steady["sees_previous"], steady["pairs"]["right"]) == (False, True, 5)
    assert (faithful["full_reference"], faithful["sees_previous"]) == (True, False)
    assert np.isfinite(steady["srocc"])
