"""`listdec rank` on the command line."""

import json

import av
import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.ops.colour import to_rgb
from listdec_jax.video.convert import to_av
from listdec_jax.video.images import encode_png
from tests.support import flipped, raw_bytes, stream_of


@pytest.fixture
def rank(listdec, workdir):
    def run(*arguments):
        status, out, err = listdec("rank", *arguments, "--model", workdir, "--json")
        assert status == 0, err
        return json.loads(out)

    return run


def scores(document):
    return [candidate["score"] for candidate in document["candidates"]]


def test_images_in_the_given_order_with_their_maps(rank, workdir, frames, tmp_path):
    images = [to_rgb(frame) for frame in frames[:30:10]]
    paths = [str(tmp_path / name) for name in ("z é.PNG", "a.png", "m.bmp")]
    for image, path in zip(images, paths):
        Image.fromarray(image).save(path)
    document, expected = rank(*paths, "--maps", tmp_path / "maps"), ld.load_scorer(workdir).score(images)
    assert document == {
        "best": paths[expected.argmax()],
        "candidates": [{"path": path, "score": score} for path, score in zip(paths, expected)],
    }
    maps = [np.asarray(Image.open(path)) for path in sorted((tmp_path / "maps").iterdir())]
    assert [m.shape for m in maps] == [(144, 176, 3)] * 3 and not np.array_equal(maps[0], maps[1])


def test_raw_video_is_compared_where_it_first_differs(rank, workdir, frames, tmp_path):
    paths = [tmp_path / "a.yuv", tmp_path / "b.yuv"]
    for path, second in zip(paths, frames[1:]):
        path.write_bytes(raw_bytes(frames[0]) + raw_bytes(second))
    assert scores(rank(*paths, "--size=176x144")) == ld.load_scorer(workdir).score(frames[1:3]).tolist()
    assert len(set(scores(rank(*paths, "--size=176x144", "--frame=0")))) == 1


def test_bitstreams_are_validated_unless_told_otherwise(rank, workdir, pictures, tmp_path):
    paths = [tmp_path / "wrong.265", tmp_path / "right.HEVC"]
    for path, picture in zip(paths, (flipped(pictures[7], 0.5), pictures[7])):
        path.write_bytes(stream_of([*pictures[:7], picture, *pictures[8:]]))
    expected = (
        ld.load_scorer(workdir).score([ld.decode_frame(path.read_bytes(), 7) for path in paths]).tolist()
    )
    assert scores(rank(*paths, "--no-validate")) == expected
    assert scores(rank(*paths)) == scores(rank(*paths, "--frame=7")) == [None, pytest.approx(expected[1])]


@pytest.mark.parametrize(
    "name", ["cut.png", "empty.png", "text.265", "empty.yuv", "short_176x144.yuv", "text.ivf"]
)
def test_a_candidate_that_does_not_decode_is_ruled_out(listdec, frames, pictures, tmp_path, name):
    bad = tmp_path / name
    good = tmp_path / f"good_176x144{'.yuv' if bad.suffix == '.ivf' else bad.suffix}"
    content = {".png": encode_png(to_rgb(frames[0])), ".265": stream_of(pictures[:1])}
    good.write_bytes(content.get(bad.suffix, raw_bytes(frames[0])))
    bad.write_bytes({"cut": good.read_bytes()[:200], "sho": bytes(200), "tex": b"hello"}.get(name[:3], b""))
    status, out, err = listdec("rank", bad, good, "--model=first", "--json")
    assert (status, scores(json.loads(out))) == (0, [None, 0]) and f"{bad}" in err and "ruled out" in err


def test_the_next_frame_does_not_stand_in_for_one_that_the_decoder_rejects(listdec, frames, tmp_path):
    for name in ("broken.ivf", "whole.ivf"):
        with av.open(str(tmp_path / name), "w") as container:
            stream = container.add_stream(
                "libvpx-vp9", 25, {"g": "1", "lag-in-frames": "0"}, width=176, height=144
            )
            for number, picture in enumerate(map(to_av, frames[:4])):
                picture.pts = number
                for packet in stream.encode(picture):
                    if (name, number) == ("broken.ivf", 2):
                        packet.update(bytes(packet.size))
                    container.mux(packet)
    out = listdec("rank", tmp_path / "broken.ivf", tmp_path / "whole.ivf", "--model=first", "--json")[1]
    assert scores(json.loads(out)) == [None, 0]


def test_bad_input_is_named(refused, workdir, pictures, tmp_path):
    a, b, stream, text = (tmp_path / name for name in ("a.png", "b.png", "c.265", "d.265"))
    Image.new("RGB", (40, 40)).save(a)
    Image.new("RGB", (40, 50)).save(b)
    stream.write_bytes(stream_of(pictures))
    text.write_text("hello")
    assert f"{b} is 40x50, but {a} is 40x40" in refused("rank", a, b, "--model", workdir)
    assert "x.png: no such file" in refused("rank", a, "x.png", "--model", workdir)
    assert "d.265: not an HEVC" in refused("rank", text, text, "--model", workdir)
    assert "picture 99" in refused("rank", stream, "--frame=99", "--model", workdir)
    assert "nowhere: neither" in refused("rank", a, "--model", "nowhere")


def test_a_tie_and_idle_flags_are_named(listdec, tmp_path):
    (tmp_path / "metric.py").write_text("def mean(image):\n    return float(image.mean())\n")
    paths = [str(tmp_path / f"{name}.png") for name in "abc"]
    for path, grey in zip(paths, (10, 200, 200)):
        Image.new("L", (40, 40), grey).save(path)
    model = f"--model={tmp_path}/metric.py:mean"
    status, out, err = listdec("rank", *paths, model, "--json")
    assert (status, err, json.loads(out)["best"], json.loads(out)["tied"]) == (0, "", paths[1], paths[1:])
    _, out, err = listdec("rank", *paths, model, "--frame=3", "--stride=8")
    assert "no best" in out and "--frame 3 has no effect" in err and "--stride has no effect" in err


@pytest.mark.parametrize("ending", ["webp", "png"])
def test_animations_are_judged_by_the_frame_in_which_they_differ(frames, tmp_path, ending):
    good = [Image.fromarray(frame.y) for frame in frames[:3]]
    paths = [tmp_path / f"{number}.{ending}" for number in range(3)]
    for path, (first, *rest) in zip(paths, ([*good[:2], Image.new("L", good[0].size)], good, good[:1])):
        first.save(path, save_all=True, append_images=rest, lossless=True, duration=40)
    choice = ld.select(paths, scorer=lambda rgb: rgb.mean())
    assert choice.scores == pytest.approx([0, frames[2].y.mean(), -np.inf], abs=0.5)
