"""Tests reading Y4M, and plain raw YUV."""

import numpy as np
import pytest

import listdec_jax as ld
from tests.support import random_frame, raw_bytes, write_y4m
from tests.video.reading import read, samples


@pytest.mark.parametrize("name", ["a_176x144.yuv", "A_QCIF.YUV", "é b 176x144_30fps.yuv"])
def test_raw_yuv_takes_its_size_from_the_name(frames, tmp_path, name):
    (tmp_path / name).write_bytes(raw_bytes(frames[0]) + raw_bytes(frames[1]))
    assert read(tmp_path / name) == frames[:2]


def test_raw_yuv_with_a_size_option_or_ten_bits(frames, tmp_path):
    (tmp_path / "a.yuv").write_bytes(raw_bytes(frames[0]))
    (tmp_path / "a_176x144_10bit.yuv").write_bytes(
        b"".join((p.astype("<u2") * 4 + 1).tobytes() for p in frames[0].planes)
    )
    assert read(tmp_path / "a.yuv", size="176x144") == read(tmp_path / "a_176x144_10bit.yuv") == frames[:1]


@pytest.mark.parametrize(
    ("tags", "dtype", "chroma", "values", "expected"),
    [
        ("", "u1", 6, (100, 90, 200), (100, 90, 200)),
        ("C420mpeg2 It", "u1", 6, (100, 90, 200), (100, 90, 200)),
        ("C420paldv Im", "u1", 6, (100, 90, 200), (100, 90, 200)),
        ("C422 Ib", "u1", 9, (100, 90, 200), (100, 90, 200)),
        ("C411", "u1", 6, (100, 90, 200), (100, 90, 200)),
        ("C444", "u1", 15, (100, 90, 200), (100, 90, 200)),
        ("C420p10", "<u2", 6, (402, 360, 801), (101, 90, 200)),
        ("C444p16", "<u2", 15, (25600, 23040, 51200), (100, 90, 200)),
        ("Cmono", "u1", 0, (100, 0, 0), (100, 128, 128)),
        ("C420jpeg XCOLORRANGE=FULL", "u1", 6, (255, 0, 255), (235, 16, 240)),
    ],
)
def test_y4m_of_odd_size_with_any_tag(tmp_path, tags, dtype, chroma, values, expected):
    data = np.repeat(values, [15, chroma, chroma]).astype(dtype).tobytes()
    (tmp_path / "a.y4m").write_bytes(f"YUV4MPEG2 W5 H3 F25:1 {tags}\n".encode() + 2 * (b"FRAME\n" + data))
    _, frame = read(tmp_path / "a.y4m")
    assert frame.shape == (3, 5) and samples(frame) == [[value] for value in expected]


def test_mangled_y4m_is_read_or_refused(tmp_path):
    rng = np.random.default_rng(0)
    good = write_y4m(path := tmp_path / "a.y4m", [random_frame(rng, 4, 6)] * 2).read_bytes()
    outcomes = set()
    for _ in range(300):
        data = bytearray(good)
        data[rng.integers(60)] = rng.integers(256)
        path.write_bytes(data)
        try:
            outcomes.add(len(read(path)))
        except ld.InputError:
            outcomes.add("refused")
    assert {2, "refused"} <= outcomes <= {1, 2, "refused"}


@pytest.mark.parametrize("kept", [1, 5, 6, 7, 2000])
@pytest.mark.parametrize("marker", [b"FRAME\n", b"FRAME Ip\n"])
def test_a_cut_y4m_warns_before_its_first_frame(frames, tmp_path, capsys, marker, kept):
    *whole, last = (marker + raw_bytes(frame) for frame in frames[:3])
    (path := tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W176 H144\n" + b"".join(whole) + last[:kept])
    next(ld.read_frames(path))
    assert "2 of its 3 frames can be read" in capsys.readouterr().err
    assert read(path) == frames[:2]
