"""The figure of `listdec repair --picture`."""

import numpy as np
import pytest
from PIL import Image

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
