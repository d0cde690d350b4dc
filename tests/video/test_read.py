import av
import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.video.convert import from_planes, from_rgb, to_av
from listdec_jax.video.images import read_image
from tests.support import random_frame, raw_bytes, write_y4m


def read(path, **options):
    return list(ld.read_frames(path, **options))


def samples(frame):
    return [np.unique(plane).tolist() for plane in frame.planes]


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


@pytest.mark.parametrize(
    "layout", ["yuv420p", "yuv420p10le", "yuv422p", "yuv444p12le", "full", "yuyv422", "bgr0"]
)
def test_containers_of_any_pixel_format_give_back_the_frame(frames, tmp_path, layout):
    picture = to_av(frames[0]).reformat(
        format=layout.replace("full", "yuv420p"),
        src_color_range=1,
        dst_color_range=2 if layout == "full" else 0,
    )
    with av.open(str(path := tmp_path / ("a.avi" if layout == "yuyv422" else "a.mkv")), "w") as container:
        stream = container.add_stream("rawvideo" if layout == "yuyv422" else "ffv1", rate=25)
        stream.width, stream.height, stream.pix_fmt = 176, 144, picture.format.name
        stream.codec_context.color_range = picture.color_range
        container.mux(stream.encode(picture) + stream.encode())
    for got, wanted in zip(read(path)[0].planes, frames[0].planes):
        assert np.abs(got - 1.0 * wanted).mean() < (1.5 if layout in ("bgr0", "yuyv422") else 0.6)


def test_lost_pixels_stay_lost_through_range_conversion():
    planes = [np.zeros((4, 4), np.uint8), *np.zeros((2, 2, 2), np.uint8)]
    planes[1][0] = 128
    assert from_planes(planes, full_range=True).y[:, 0].tolist() == [16, 16, 0, 0]


def test_rgb_by_hand():
    assert samples(from_rgb(np.full((3, 3, 3), (255, 0, 0), np.uint8))) == [[81], [90], [240]]


def test_an_image_folder_is_read_in_natural_order(tmp_path):
    for number, grey in ((10, 255), (2, 0)):
        Image.new("L", (8, 6), grey).save(tmp_path / f"f{number}.PNG")
    (tmp_path / "Thumbs.db").write_bytes(b"x")
    (tmp_path / "._f2.png").write_bytes(b"x")
    assert [samples(frame)[0] for frame in read(tmp_path)] == [[16], [235]]


@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGB", "RGBA", "I;16"])
def test_every_kind_of_png(tmp_path, mode):
    grey = np.arange(256, dtype=np.uint8).reshape(16, 16)
    image = (
        Image.fromarray(grey.astype(np.uint16) * 257)
        if mode == "I;16"
        else Image.fromarray(grey).convert(mode)
    )
    image.save(tmp_path / "a.png")
    assert np.array_equal(read_image(tmp_path / "a.png"), np.dstack(3 * [grey]))


def test_a_jpeg_is_turned_upright(tmp_path):
    pixels, exif = np.zeros((16, 32), np.uint8), Image.Exif()
    pixels[:, :16], exif[0x0112] = 255, 6  # shown turned clockwise: the left half goes to the top
    Image.fromarray(pixels).save(tmp_path / "a.jpg", exif=exif)
    image = read_image(tmp_path / "a.jpg")
    assert image.shape == (32, 16, 3) and image[:16].min() > 250


def test_phone_video_is_turned_upright(frames, tmp_path):
    with av.open(str(tmp_path / "a.MOV"), "w") as container:
        stream = container.add_stream("libx264", rate=25, options={"qp": "0"})
        stream.width, stream.height = 176, 144
        stream.set_display_rotation(-90)
        container.mux(stream.encode(to_av(frames[0])) + stream.encode())
    assert np.array_equal(read(tmp_path / "a.MOV")[0].y, frames[0].y[::-1].T)


@pytest.mark.parametrize(
    ("turn", "flips", "shown"),
    [
        (0, {"hflip": True}, np.fliplr),
        (0, {"vflip": True}, np.flipud),
        (180, {}, np.flip),
        (90, {}, np.rot90),
    ],
)
def test_mirrored_and_turned_video(frames, tmp_path, turn, flips, shown):
    with av.open(str(path := tmp_path / "a.mp4"), "w") as container:
        stream = container.add_stream("libx264", rate=25, options={"qp": "0"})
        stream.width, stream.height = 176, 144
        stream.set_display_rotation(turn, **flips)
        container.mux(stream.encode(to_av(frames[0])) + stream.encode())
    assert np.array_equal(read(path)[0].y, shown(frames[0].y))
    assert "rotation" in ld.transmit(path, tmp_path / "a.pcap")["notes"][0]
    assert not ld.transmit(path, tmp_path / "a.pcap", qp=30)["notes"]


@pytest.mark.parametrize(("fault", "readable"), [("cut", 6), ("bad size", 9)])
def test_a_damaged_mp4_gives_what_can_be_read_and_warns(frames, tmp_path, capsys, fault, readable):
    with av.open(str(path := tmp_path / "a.mp4"), "w", options={"movflags": "faststart"}) as container:
        stream = container.add_stream("libx264", rate=25, options={"g": "1"})
        stream.width, stream.height = 176, 144
        container.mux(
            [packet for frame in [*map(to_av, frames[:10]), None] for packet in stream.encode(frame)]
        )
    with av.open(str(path)) as container:
        at = list(container.demux())[6].pos
    data = path.read_bytes()
    path.write_bytes(data[: at + 50] if fault == "cut" else data[:at] + b"\x7f" + data[at + 1 :])
    assert len(read(path)) == readable
    ld.transmit(path, tmp_path / "a.pcap")
    assert ld.repair_capture(tmp_path / "a.pcap", tmp_path / "a.264")["decoded"] == readable
    assert capsys.readouterr().err.count(f"{readable} of its 10 frames can be read") == 2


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
        ("a_16x16.yuv", b"x" * 500, "truncated"),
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


def test_a_frame_checks_its_planes():
    with pytest.raises(ld.InputError, match="4:2:0"):
        ld.Frame(*np.zeros((3, 4, 4), np.uint8))
    with pytest.raises(ld.InputError, match="uint8"):
        ld.Frame(np.zeros((4, 4)), *np.zeros((2, 2, 2)))
