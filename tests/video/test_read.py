"""Tests what `read_frames` does itself: folders of images, and the refusal of any bad file."""

import pytest
from PIL import Image

import listdec_jax as ld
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
