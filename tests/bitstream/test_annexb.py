import numpy as np
import pytest

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264, HEVC, detect_codec
from listdec_jax.video.encode import encode


def test_three_and_four_byte_start_codes_and_padding():
    assert annexb.split(b"\0\0\0\1\x40\1A\0\0\1\x42\1B\0\0\0\0\0\1\x44\1C\0") == [
        b"\x40\1A",
        b"\x42\1B",
        b"\x44\1C",
    ]


def test_escaping_by_hand():
    assert annexb.escape(b"\0\0\0\0\1\0\0\4") == b"\0\0\3\0\0\3\1\0\0\4"


def test_any_escaped_payload_survives_a_stream():
    rng = np.random.default_rng(0)
    for _ in range(300):
        payloads = [
            b"\x40" + bytes(rng.choice([0, 0, 0, 1, 2, 3, 9], 12).tolist()) + b"\x80" for _ in range(3)
        ]
        assert list(map(annexb.unescape, annexb.split(annexb.join(map(annexb.escape, payloads))))) == payloads


@pytest.mark.parametrize("codec", [HEVC, H264], ids=["hevc", "h264"])
def test_pictures_are_the_encoders_packets(frames, codec):
    packets = list(encode(frames[:5], 30, codec, "slices=2:wpp=1:pools=1" if codec == HEVC else "slices=2"))
    units = [unit for packet in packets for unit in packet]
    assert detect_codec(units) == codec
    assert sum(map(codec.is_slice, units)) == 10
    assert list(annexb.pictures(units, codec)) == packets
