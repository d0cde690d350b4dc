"""Seeded channel models. Each takes a frame and returns what arrives, with soft bits if it has them."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from listdec_jax.errors import InputError

Received = tuple[bytes, np.ndarray | None]
Channel = Callable[[bytes], Received]


def make_channel(name: str, ber: float, rng: np.random.Generator, burst_bits: float = 8.0) -> Channel:
    if not 0 <= ber <= 0.1:
        raise InputError(f"the bit error rate must be from 0 to 0.1, not {ber}")
    if not 1 <= burst_bits <= 1e6:
        raise InputError(f"a burst must last from 1 to 1,000,000 bits, not {burst_bits}")
    if name == "awgn":
        return _awgn(ber, rng)
    return _gilbert_elliott(ber, burst_bits, rng) if name == "burst" else _independent(ber, rng)


def _with_errors(frame: bytes, errors: np.ndarray) -> Received:
    """`errors` is in the order of the wire: each byte's least significant bit first."""
    return (np.frombuffer(frame, np.uint8) ^ np.packbits(errors, bitorder="little")).tobytes(), None


def _independent(ber: float, rng: np.random.Generator) -> Channel:
    return lambda frame: _with_errors(frame, rng.random(8 * len(frame)) < ber)


def _gilbert_elliott(ber: float, burst_bits: float, rng: np.random.Generator) -> Channel:
    """A good state without errors, and a bad one in which every other bit is wrong. Bursts span frames."""
    leaving = {True: 1 / burst_bits, False: max(2 * ber / (1 - 2 * ber) / burst_bits, 1e-18)}
    bad, remaining = False, int(rng.geometric(leaving[False]))

    def channel(frame: bytes) -> Received:
        nonlocal bad, remaining
        errors, at = np.zeros(8 * len(frame), bool), 0
        while at < len(errors):
            span = min(remaining, len(errors) - at)
            if bad:
                errors[at : at + span] = rng.random(span) < 0.5
            at, remaining = at + span, remaining - span
            if not remaining:
                bad = not bad
                remaining = int(rng.geometric(leaving[bad]))
        return _with_errors(frame, errors)

    return channel


def _awgn(ber: float, rng: np.random.Generator) -> Channel:
    """BPSK with the noise at which hard decisions have this error rate. Soft bits are log P(0) / P(1)."""
    sigma = -1 / NormalDist().inv_cdf(max(ber, 1e-300))

    def channel(frame: bytes) -> Received:
        symbols = 1 - 2.0 * np.unpackbits(np.frombuffer(frame, np.uint8))
        soft = 2 * (symbols + rng.normal(0, sigma, len(symbols))) / sigma**2
        return np.packbits(np.signbit(soft)).tobytes(), soft

    return channel
