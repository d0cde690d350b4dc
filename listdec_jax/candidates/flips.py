"""Flipping the bits of a packet, and picking the bits that simulated wrong candidates have flipped."""

from collections.abc import Iterable

import numpy as np

# Where the papers flip a bit, as shares of the packet's length.
PAPER_POSITIONS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99)  # Zhang et al. 2024, IV-A
SHORT_LIST_POSITIONS = (0.3, 0.6, 0.9)  # the published code's lists of four

_MIN_BITS_FROM_END = 12  # keeps late flips clear of the stop bit and its padding


def flip(packet: bytes, bits: Iterable[int]) -> bytes:
    """Inverts bits, counted from the most significant bit of the first byte."""
    flipped = bytearray(packet)
    for bit in bits:
        flipped[bit // 8] ^= 0x80 >> (bit % 8)
    return bytes(flipped)


def bits_at(packet: bytes, positions: Iterable[float]) -> list[int]:
    """Returns the bit at each share of a packet's length: pos = beta * M in Zhang et al. 2024, IV-A."""
    last_bit = 8 * len(packet) - 1
    return [min(int(position * 8 * len(packet)), last_bit) for position in positions]


def random_bits(packet: bytes, count: int, rng: np.random.Generator) -> list[int]:
    """Draws bits uniformly. They are distinct, unless the packet has fewer than `count`."""
    size = 8 * len(packet)
    return rng.choice(size, count, replace=count > size).tolist()


def late_bits(packet: bytes, count: int, rng: np.random.Generator) -> list[int]:
    """Draws bits whose distance from the packet's end is log-uniform.

    Late flips do little damage, so they make the candidates that are hard to tell from the intact one.
    """
    size = 8 * len(packet)
    nearest = min(_MIN_BITS_FROM_END, size)
    distances = np.exp(rng.uniform(np.log(nearest), np.log(size), count))
    return (size - distances).astype(int).tolist()
