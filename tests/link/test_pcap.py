import struct

import pytest

from listdec_jax import InputError
from listdec_jax.link import pcap


def test_a_capture_cut_anywhere_gives_the_link_frames_before_the_cut(tmp_path):
    link_frames = [b"first", b"second"]
    data = pcap.file_header(1) + b"".join(pcap.record(link_frame, 0) for link_frame in link_frames)
    for size in range(4, len(data) + 1):
        (tmp_path / "a").write_bytes(data[:size])
        capture = pcap.Capture(tmp_path / "a")
        assert [link_frame.data for link_frame in capture] == link_frames[: (size >= 45) + (size >= 67)]
        assert capture.cut_off == (size not in (24, 45, 67))


def test_big_endian_pcap_with_fcs_flags(tmp_path):
    (tmp_path / "a").write_bytes(
        struct.pack(">IHHiIII4I", 0xA1B23C4D, 2, 4, 0, 0, 99, 0x24000001, 0, 0, 2, 5) + b"ab"
    )
    assert list(pcap.Capture(tmp_path / "a")) == [(1, b"ab", False)]
    (tmp_path / "a").write_text("hello")
    with pytest.raises(InputError, match="not a pcap"):
        list(pcap.Capture(tmp_path / "a"))
