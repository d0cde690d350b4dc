"""Seeded channel models, which put bit errors into link frames."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from listdec_jax.errors import InputError

# The link frame as it arrives, and its (8 * bytes,) soft bits if the channel has them.
Received = tuple[bytes, np.ndarray | None]
Channel = Callable[[bytes], Received]

CHANNELS = ("independent", "burst", "awgn")

_MAX_BER = 0.1
_MAX_BURST_BITS = 1_000_000
_BER_IN_A_BURST = 0.5  # the bits of a burst are random
# These stand in for a probability of zero, which NumPy's `geometric` and the normal quantile refuse.
_MIN_BURST_CHANCE = 1e-18
_MIN_AWGN_BER = 1e-300


def make_channel(name: str, ber: float, rng: np.random.Generator, burst_bits: float = 8.0) -> Channel:
    """Builds one of `CHANNELS`, with bit error rate `ber`. `burst_bits` is the mean length of a burst."""
    if not 0 <= ber <= _MAX_BER:
        raise InputError(f"the bit error rate must be from 0 to {_MAX_BER}, not {ber}")
    if not 1 <= burst_bits <= _MAX_BURST_BITS:
        raise InputError(f"a burst must last from 1 to {_MAX_BURST_BITS:,} bits, not {burst_bits}")
    if name == "awgn":
        return _awgn(ber, rng)
    if name == "burst":
        return _gilbert_elliott(ber, burst_bits, rng)
    return _independent(ber, rng)


def _independent(ber: float, rng: np.random.Generator) -> Channel:
    """Builds a binary symmetric channel: each bit is wrong with probability `ber`."""
    return lambda link_frame: _with_errors(link_frame, rng.random(8 * len(link_frame)) < ber)


def _gilbert_elliott(ber: float, burst_bits: float, rng: np.random.Generator) -> Channel:
    """Builds a channel that alternates between bursts and stretches without errors.

    The state carries over from one call to the next, so a burst may span link frames.
    """
    burst_share = ber / _BER_IN_A_BURST
    end_chance = 1 / burst_bits
    start_chance = max(burst_share / (1 - burst_share) / burst_bits, _MIN_BURST_CHANCE)
    in_burst = False
    bits_left_in_state = int(rng.geometric(start_chance))

    def channel(link_frame: bytes) -> Received:
        nonlocal in_burst, bits_left_in_state
        errors = np.zeros(8 * len(link_frame), bool)
        position = 0
        while position < len(errors):
            span = min(bits_left_in_state, len(errors) - position)
            if in_burst:
                errors[position : position + span] = rng.random(span) < _BER_IN_A_BURST
            position += span
            bits_left_in_state -= span
            if not bits_left_in_state:
                in_burst = not in_burst
                bits_left_in_state = int(rng.geometric(end_chance if in_burst else start_chance))
        return _with_errors(link_frame, errors)

    return channel


def _awgn(ber: float, rng: np.random.Generator) -> Channel:
    """Builds a BPSK channel with the Gaussian noise at which hard decisions have error rate `ber`.

    Its soft bits are the log-likelihood ratios log P(0) / P(1).
    """
    sigma = -1 / NormalDist().inv_cdf(max(ber, _MIN_AWGN_BER))

    def channel(link_frame: bytes) -> Received:
        symbols = 1 - 2.0 * np.unpackbits(np.frombuffer(link_frame, np.uint8))
        soft = 2 * (symbols + rng.normal(0, sigma, len(symbols))) / sigma**2
        return np.packbits(np.signbit(soft)).tobytes(), soft

    return channel


def _with_errors(link_frame: bytes, errors: np.ndarray) -> Received:
    """Inverts the bits that `errors` marks. It is in wire order: each byte's least significant bit first."""
    received = np.frombuffer(link_frame, np.uint8) ^ np.packbits(errors, bitorder="little")
    return received.tobytes(), None
