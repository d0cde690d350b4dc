"""The figure of `listdec repair --picture`."""

import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.repair.plot import most_changed
from listdec_jax.video.encode import encode
from tests.support import stream_of


@pytest.mark.parametrize("in_sps", [False, True])
def test_the_figure_shows_the_picture_before_and_after(listdec, pictures, tmp_path, in_sps):
    source, capture, picture = tmp_path / "a.265", tmp_path / "rx.pcap", tmp_path / "p.png"
    source.write_bytes(stream_of(pictures[:3]))
    listdec("transmit", source, "-o", capture)
    data = bytearray(capture.read_bytes())
    unit = pictures[0][1 if in_sps else -1]
    data[data.index(unit[3:20]) + (-3 if in_sps else 40)] ^= 0x40  # the SPS's type, or the slice's data
    capture.write_bytes(data)
    assert listdec("repair", capture, "-o", tmp_path / "out.265", "--picture", picture)[0] == 0
    before, after = np.split(np.asarray(Image.open(picture).convert("L"), float), 2, 1)
    assert np.abs(before - after).mean() > 3
    assert (np.median(before) == 0) == in_sps


@pytest.mark.parametrize("output", ["out.265", "out.mp4"])
def test_both_panels_show_the_same_frame_when_the_damaged_stream_loses_some(frames, tmp_path, output):
    # Each group of four frames has a brightness of its own, so that frames of different groups differ most.
    video = [ld.Frame(frame.y // 4 + 60 * (n // 4), frame.u, frame.v) for n, frame in enumerate(frames[:12])]
    pictures = [picture for start in (0, 4, 8) for picture in encode(video[start : start + 4], qp=20)]
    source, capture = tmp_path / "a.265", tmp_path / "rx.pcap"
    source.write_bytes(stream_of(pictures))
    ld.transmit(source, capture)
    data = bytearray(capture.read_bytes())
    data[data.index(pictures[2][-1])] ^= 0x60  # a NAL unit type that is no slice, so the picture is lost
    data[data.index(pictures[9][-1]) + 20] ^= 0x10
    capture.write_bytes(data)
    assert ld.repair_capture(capture, tmp_path / "received.265", max_errors=0)["decoded"] < 12
    ld.repair_capture(capture, tmp_path / output)

    number, before, after = most_changed(capture, tmp_path / output, {})
    assert number in (9, 10, 11)
    assert after == list(ld.read_frames(source))[number]
    assert before != after and abs(before.y[:8].mean() - after.y[:8].mean()) < 20
