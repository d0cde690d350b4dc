"""Tests reading video through FFmpeg."""

import av
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.bitstream.codecs import H264
from listdec_jax.video.convert import to_av
from listdec_jax.video.encode import encode
from tests.support import stream_of
from tests.video.reading import read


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


def test_frames_that_the_decoder_drops_are_counted(pictures, tmp_path, capsys):
    (path := tmp_path / "a.265").write_bytes(stream_of(pictures))
    assert len(read(path)) == 30 and not capsys.readouterr().err
    path.write_bytes(stream_of([*pictures[:5], *pictures[6:]]))  # the later pictures lack their reference
    with av.open(str(path)) as container:
        shown = sum(1 for _ in container.decode())
    assert len(read(path)) == shown < 29
    assert f"{shown} of its 29 frames can be read" in capsys.readouterr().err


def test_frames_that_an_edit_list_hides_are_no_damage(frames, tmp_path, capsys):
    with av.open(str(path := tmp_path / "a.mp4"), "w") as container:
        stream = container.add_stream("libx264", rate=25)
        stream.width, stream.height = 176, 144
        for number, picture in enumerate(map(to_av, frames[:10])):
            picture.pts = number - 3
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    assert len(read(path)) == 7 and not capsys.readouterr().err


def test_a_stream_that_grows_past_the_size_limit_is_refused(tmp_path):
    def encoded(width, height, count):
        return stream_of(encode(count * [ld.Frame.blank(height, width)], 37, H264))

    # The start is longer than what FFmpeg probes when it opens the file.
    (path := tmp_path / "a.264").write_bytes(encoded(64, 64, 300) + encoded(8192, 4400, 1))
    with pytest.raises(ld.InputError, match="8192x4400 frame is outside"):
        read(path)
