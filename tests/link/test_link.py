"""What holds for all the parsers of the package."""

import numpy as np

from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.link import payload_rules, payloads, tunnels, udp, wrappers
from listdec_jax.link.rtp import RtpPacket


def test_parsers_take_any_bytes():
    rng = np.random.default_rng(0)
    sensible = 0
    for _ in range(3000):
        data = bytes([rng.choice([0x60, 0x62, 0x78, 0x7C, 0x45, 0x90])]) + rng.bytes(rng.integers(40))
        for codec in (HEVC, H264):
            sensible += payload_rules.is_readable(data, codec)
            assert sum(map(len, payloads.depacketise([data], codec))) <= len(data)
        assert data.endswith(wrappers.primary_block(data))
        tunnel = b"\x45" + bytes(8) + b"\x2f" + bytes(10) + data[:2] + b"\x22\xeb" + data[2:]
        assert tunnels.innermost(tunnel, 0) < len(tunnel)
        assert not (packet := RtpPacket.parse(data)) or packet.payload in data
        assert not (layout := udp.Layout.of(data, 0)) or not layout.is_sound(data)
    assert 0 < sensible < 6000
