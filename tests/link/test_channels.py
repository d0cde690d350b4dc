import numpy as np
import pytest

from listdec_jax.link.channels import make_channel


@pytest.mark.parametrize(
    ("name", "neighbours"), [("independent", 0.01), ("awgn", 0.01), ("burst", 0.5 * 7 / 8)]
)
def test_channels_have_their_error_rate_and_burstiness(name, neighbours):
    channel = make_channel(name, 0.01, np.random.default_rng(0))
    received = b"".join(channel(bytes(100))[0] for _ in range(2000))
    errors = np.unpackbits(np.frombuffer(received, np.uint8), bitorder="little")
    assert errors.mean() == pytest.approx(0.01, rel=0.06)
    assert errors[1:][errors[:-1] == 1].mean() == pytest.approx(neighbours, rel=0.2)
    assert make_channel(name, 0, np.random.default_rng(0))(b"abc")[0] == b"abc"


def test_soft_bits_are_log_likelihood_ratios():
    _, soft = make_channel("awgn", 0.1, np.random.default_rng(0))(bytes(50_000))
    assert (soft[np.abs(np.abs(soft) - 2) < 0.2] < 0).mean() == pytest.approx(1 / (1 + np.exp(2)), rel=0.06)
