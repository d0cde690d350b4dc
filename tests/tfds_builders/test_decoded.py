"""Lists that a user has decoded."""

import json

import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from tests.support import raw_bytes, write_y4m
from tfds_builders import Settings
from tfds_builders.decoded import read_list
from tfds_builders.sources import find_clips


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
