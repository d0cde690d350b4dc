"""Tests reading raw video in many pixel formats, which the tests pack by hand."""

import av
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.video.convert import from_rgb, to_av
from listdec_jax.video.raw.pixel_formats import is_readable
from tests.support import raw_bytes
from tests.video.reading import read


def packed(frame, order="y u v", sampling=(1, 1), dtype="u1", shift=0):
    """Packs a frame. Letters that stand together in `order` take turns; `sampling` repeats the chroma."""
    u, v = (plane.repeat(sampling[0], 0).repeat(sampling[1], 1) for plane in (frame.u, frame.v))
    planes = {"y": frame.y, "u": u, "v": v, "0": frame.y[:, ::2], "1": frame.y[:, 1::2]}
    groups = [np.dstack([planes[letter] for letter in group]).ravel() for group in order.split()]
    return (np.concatenate(groups).astype(int) << shift).astype(dtype).tobytes()


def write(path, frames, **layout):
    path.write_bytes(b"".join(packed(frame, **layout) for frame in frames))
    return path


TEN_BITS = {"dtype": "<u2", "shift": 2}
P010 = {"order": "y uv", "dtype": "<u2", "shift": 8}
LAYOUTS = {
    "a_176x144_NV12.yuv": {"order": "y uv"},
    "nv21_176x144.yuv": {"order": "y vu"},
    "a_176x144.nv12": {"order": "y uv"},
    "a_qcif_yuv420sp.yuv": {"order": "y uv"},
    "a_qcif_420_nv12.yuv": {"order": "y uv"},
    "a_qcif_nv16.yuv": {"order": "y uv", "sampling": (2, 1)},
    "a_qcif_nv42.yuv": {"order": "y vu", "sampling": (2, 2)},
    "a_qcif_YV12.yuv": {"order": "y v u"},
    "a_qcif_YVU422p10le.yuv": {"order": "y v u", "sampling": (2, 1), **TEN_BITS},
    "a_qcif_I420.yuv": {},
    "a_qcif_YUY2.yuv": {"order": "0u1v", "sampling": (2, 1)},
    "a_qcif_uyvy422.yuv": {"order": "u0v1", "sampling": (2, 1)},
    "a_qcif_422_yvyu.yuv": {"order": "0v1u", "sampling": (2, 1)},
    "a_qcif_VYUY.yuv": {"order": "v0u1", "sampling": (2, 1)},
    "a_qcif_y210.yuv": {"order": "0u1v", "sampling": (2, 1), "dtype": "<u2", "shift": 8},
    "a_qcif_yuv440p.yuv": {"sampling": (1, 2)},
    "a_qcif_P010.yuv": P010,
    "p010_176x144.yuv": P010,
    "a_qcif_nv12_10bit.yuv": P010,
    "a_qcif_p410be.yuv": P010 | {"sampling": (2, 2), "dtype": ">u2"},
    "a_qcif_YUV420p10leUVI.yuv": {"order": "y uv", **TEN_BITS},
    "a_qcif_yuv420p10be.yuv": {"dtype": ">u2", "shift": 2},
    "a_qcif_12bit_be_444.yuv": {"dtype": ">u2", "shift": 4, "sampling": (2, 2)},
    "a_qcif_yuv420p9le.yuv": {"dtype": "<u2", "shift": 1},
    "a_qcif_yuv420p14.yuv": {"dtype": "<u2", "shift": 6},
    "a_176x144p_50_10b_pq_709_ct2020_420.yuv": TEN_BITS,
    "a_176x144_120fps_420_10bit_YUV.yuv": TEN_BITS,
    "a_176x144_60_8bit_P444.yuv": {"sampling": (2, 2)},
    # These names only seem to state a format or a size.
    "gray_whale_176x144.yuv": {},
    "foreman_qcif_400.yuv": {},
    "clip_411_qcif.yuv": {},
    "P010_take_10b_qcif.yuv": {},
    "4x4_rally_176x144_vulkan.yuv": {},
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_name_gives_the_layout(frames, tmp_path, capsys, name):
    assert read(write(tmp_path / name, frames[:4], **LAYOUTS[name])) == frames[:4]
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("word", "layout"),
    [
        ("gray", {}),
        ("8bit_400", {}),
        ("400_10bit", TEN_BITS),
        ("gray10be", {"dtype": ">u2", "shift": 2}),
        ("YUV400p16le", {"dtype": "<u2", "shift": 8}),
    ],
)
def test_grey_keeps_its_luma(frames, tmp_path, word, layout):
    got = read(write(tmp_path / f"a_qcif_{word}.yuv", frames[:3], order="y", **layout))
    neutral = np.full_like(frames[0].u, 128)
    assert got == [ld.Frame(frame.y, neutral, neutral) for frame in frames[:3]]


@pytest.mark.parametrize(
    ("name", "axes", "order"), [("rgb24", (0, 1, 2), [0, 1, 2]), ("gbrp", (2, 0, 1), [1, 2, 0])]
)
def test_rgb_of_odd_size(tmp_path, name, axes, order):
    rgb = np.random.default_rng(0).integers(256, size=(17, 37, 3), dtype=np.uint8)
    (path := tmp_path / f"a_37x17_{name}.rgb").write_bytes(rgb[..., order].transpose(axes).tobytes())
    assert read(path) == [from_rgb(rgb)]


def test_odd_sizes_lose_no_sample(frames, tmp_path):
    frame = frames[0].crop(32, 64, 17, 37)
    for word, layout in {
        "nv12": {"order": "y uv"},
        "p010": P010,
        "yuv420p10be": {"dtype": ">u2", "shift": 2},
    }.items():
        assert read(write(tmp_path / f"a_37x17_{word}.yuv", [frame], **layout)) == [frame], word


def test_the_users_format_overrides_the_name(frames, tmp_path):
    path = write(tmp_path / "a_nv12.raw", frames[:2], **TEN_BITS)
    assert read(path, size="176x144", pixel_format="yuv420p10le") == frames[:2]
    for word in ("yuv421p", "cuda", "pal8"):
        with pytest.raises(ld.InputError, match=f"'{word}' is not a pixel format"):
            read(path, size="176x144", pixel_format=word)


def test_whatever_ffmpeg_writes_comes_back(frames, tmp_path):
    frame = frames[0].crop(32, 64, 34, 48)
    checked = 0
    for name in sorted(filter(is_readable, av.video.format.names)):
        layout = av.VideoFormat(name)
        if min(part.bits for part in layout.components) < 8 or len(layout.components) < 3:
            continue
        is_full_range = layout.is_rgb or name.startswith(("yuvj", "xyz"))
        encoder = av.CodecContext.create("rawvideo", "w")
        encoder.width, encoder.height, encoder.pix_fmt = 48, 34, name
        try:
            picture = to_av(frame).reformat(format=name, src_color_range=1, dst_color_range=1 + is_full_range)
        except av.FFmpegError:
            continue  # FFmpeg reads this one, but does not write it
        (path := tmp_path / f"a_48x34_{name}.yuv").write_bytes(bytes(encoder.encode(picture)[0]))
        (got,) = read(path)
        assert max(np.abs(a - 1.0 * b).mean() for a, b in zip(got.planes, frame.planes)) < 2, name
        checked += 1
    assert checked > 100


@pytest.mark.parametrize(
    ("name", "layout", "cause"),
    [
        ("a_qcif.yuv", TEN_BITS, "two bytes each.*--pixel-format"),
        ("a_qcif_8bit.yuv", {"dtype": ">u2", "shift": 4}, "two bytes each"),
        ("a_qcif_nv12.yuv", P010, "two bytes each"),
        ("a_qcif_10bit.yuv", {}, "do not fit in 10 bits"),
        ("a_qcif_10bit.yuv", P010, "do not fit in 10 bits"),
        ("a_qcif_p010.yuv", TEN_BITS, "only the low bits"),
        ("a_qcif_nv12_to_yv12.yuv", {}, "both nv12 and yv12"),
        ("a_qcif_v210.yuv", {}, "v210"),
        ("a_qcif_444.rgb", {}, "does not say which"),
        ("a_160x120.yuv", {}, "not 160x120 yuv420p"),
        ("a_176x128.yuv", {}, "not 176x128 yuv420p"),
        ("a_qcif.yuv", {"sampling": (2, 1)}, "not 176x144 yuv420p"),
    ],
)
def test_a_name_that_the_data_belies_is_refused(frames, tmp_path, name, layout, cause):
    with pytest.raises(ld.InputError, match=cause):
        read(write(tmp_path / name, frames[:4], **layout))


def test_sixteen_full_bits_are_refused_and_stripes_are_not(frames, tmp_path):
    samples = np.frombuffer(raw_bytes(frames[0]), "u1").astype("<u2") << 8
    noise = np.random.default_rng(0).integers(256, size=samples.size, dtype="<u2")
    (path := tmp_path / "a_qcif.yuv").write_bytes((samples + noise).tobytes())
    with pytest.raises(ld.InputError, match="two bytes each"):
        read(path)
    neutral = np.full_like(frames[0].u, 128)
    for dark in (0, 16):
        stripes = ld.Frame(np.tile(np.uint8([dark, 235]), (144, 88)), neutral, neutral)
        assert read(write(path, [stripes])) == [stripes]


def test_a_file_cut_anywhere_gives_its_whole_frames(frames, tmp_path, capsys):
    data = b"".join(map(raw_bytes, frames[:6]))
    frame_bytes = len(data) // 6
    cuts = np.random.default_rng(0).integers(frame_bytes + 1, len(data), 20).tolist()
    for cut in [*cuts, len(data) - 6, 7 * frame_bytes // 2]:
        (path := tmp_path / "a_qcif.yuv").write_bytes(data[:cut])
        count = cut // frame_bytes
        assert read(path) == frames[:count]
        assert f"{count} of its {count + 1} frames" in capsys.readouterr().err


def test_any_name_is_read_or_refused(frames, tmp_path):
    rng = np.random.default_rng(0)
    words = [
        "nv12",
        "10bit",
        "be",
        "400",
        "411",
        "410",
        "yvu",
        "gray",
        "p010",
        "uvi",
        "444",
        "rgb24",
        "yuva420p",
        "14b",
        "packed",
        "9x9",
        "yuv411sp",
        "gbr",
    ]
    outcomes = set()
    for _ in range(150):
        path = write(tmp_path / f"{'_'.join(rng.choice(words, 3))}_16x16.yuv", [frames[0].crop(0, 0, 48, 32)])
        try:
            outcomes.add(read(path)[0].shape)
        except ld.InputError:
            outcomes.add("refused")
    assert outcomes == {(16, 16), "refused"}
