import numpy as np
import pytest

from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.link import payloads
from listdec_jax.link.payload_rules import broken_rules


def test_payloads_by_hand():
    vps, sps, piece = b"\x40\1A", b"\x42\1BB", b"\x26\1" + bytes(range(1, 21))
    assert list(payloads.packetise([vps, sps, piece], HEVC, 13)) == [
        b"\x60\1\0\3" + vps + b"\0\4" + sps,
        b"\x62\1\x93" + piece[2:12],
        b"\x62\1\x53" + piece[12:],
    ]
    assert list(payloads.packetise([b"\x67A", b"\x68B", b"\x65" + bytes(range(1, 11))], H264, 9)) == [
        b"\x78\0\2\x67A\0\2\x68B",
        b"\x7c\x85" + bytes(range(1, 8)),
        b"\x7c\x45" + bytes(range(8, 11)),
    ]


@pytest.mark.parametrize(
    ("codec", "headers"), [(HEVC, [b"\2\1", b"\x4e\1", b"\x50\3"]), (H264, [b"\x41", b"\6", b"\x68"])]
)
def test_any_units_survive_any_limit_and_a_loss_costs_only_its_own(codec, headers):
    rng = np.random.default_rng(0)
    for _ in range(200):
        units = [
            headers[rng.integers(3)] + bytes(rng.integers(1, 256, rng.integers(4, 60)).tolist())
            for _ in range(6)
        ]
        sent = list(payloads.packetise(units, codec, limit := rng.integers(8, 90)))
        assert max(map(len, sent)) <= limit and not any(broken_rules(payload, codec) for payload in sent)
        assert list(payloads.depacketise(sent, codec)) == units
        sent[rng.integers(len(sent))] = None
        assert set(payloads.depacketise(sent, codec)) < set(units)
