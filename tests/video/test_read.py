"""Tests what `read_frames` does itself: folders of images, and the refusal of any bad file."""

import pytest
from PIL import Image

import listdec_jax as ld
from tests.support import raw_bytes, write_y4m
from tests.video.reading import read, samples


def test_an_image_folder_is_read_in_natural_order(tmp_path):
    for number, grey in ((10, 255), (2, 0)):
        Image.new("L", (8, 6), grey).save(tmp_path / f"f{number}.PNG")
    (tmp_path / "Thumbs.db").write_bytes(b"x")
    (tmp_path / "._f2.png").write_bytes(b"x")
    assert [samples(frame)[0] for frame in read(tmp_path)] == [[16], [235]]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mp4", None, "no such file"),
        ("a.mp4", b"", "empty"),
        ("a.mp4", b"hello" * 99, "not a readable video"),
        ("a.txt", b"hello\n" * 999, "not a video"),
        ("a.265", b"hello" * 99, "not a readable video"),
        ("a.png", b"hello", "not a readable image"),
        ("a.yuv", b"x" * 384, "needs its size"),
        ("a_16x16.yuv", b"x" * 300, "truncated"),
        ("a_99999x99999.yuv", b"x", "limit"),
        ("a.y4m", b"YUV4MPEG2 W16 H16\nFRAME\nxxx", "truncated"),
        ("a.y4m", b"YUV4MPEG2 W16 H16\n", "no frame"),
        ("a.y4m", b"YUV4MPEG2 W60000 H60000\nFRAME\n", "limit"),
        ("a.ppm", b"P6 9000 9000 255\n", "limit"),
        ("a.ppm", b"P6 90000 90000 255\n", "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(ld.InputError, match=f"{name}.*{cause}"):
        read(tmp_path / name)


@pytest.mark.parametrize("ending", ["png", "webp", "tif"])
def test_an_animated_image_is_a_video(tmp_path, ending, capsys):
    first, *rest = (Image.new("RGB", (16, 16), (grey, grey, grey)) for grey in (0, 255, 51))
    first.save(path := tmp_path / f"a.{ending}", save_all=True, append_images=rest, lossless=True)
    assert [samples(frame)[0] for frame in read(path)] == [[16], [235], [60]]
    assert len(read(tmp_path)) == 1 and "only its first frame" in capsys.readouterr().err


def test_a_cut_animation_gives_the_frames_that_it_has(tmp_path, capsys):
    first, *rest = (Image.effect_noise((64, 64), sigma) for sigma in (20, 40, 60))
    first.save(path := tmp_path / "a.png", save_all=True, append_images=rest)
    path.write_bytes(path.read_bytes()[:-1000])
    assert len(read(path)) == 2 and "2 of its 3 frames" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["MPO", "TIFF"])
def test_a_thumbnail_is_no_frame(tmp_path, kind):
    path = tmp_path / ("a.jpg" if kind == "MPO" else "a.tif")
    Image.new("L", (32, 32)).save(path, kind, save_all=True, append_images=[Image.new("L", (8, 8))])
    assert len(read(path)) == 1


def test_videos_that_are_half_read_end_with_python_in_silence(frames, python, tmp_path):
    write_y4m(tmp_path / "a.y4m", frames[:3])
    (tmp_path / "a_qcif.yuv").write_bytes(b"".join(map(raw_bytes, frames[:3])))
    first, *rest = (Image.fromarray(frame.y) for frame in frames[:3])
    for ending in ("webp", "gif", "png"):
        first.save(tmp_path / f"a.{ending}", save_all=True, append_images=rest)
    script = (
        "import sys, listdec_jax as ld\n"
        "videos = [ld.read_frames(path) for path in (ld.sample_clip('bikes'), *sys.argv[1:])]\n"
        "for video in videos: next(video), next(video)"
    )
    assert python("-c", script, *tmp_path.iterdir()).communicate() == ("", "")
