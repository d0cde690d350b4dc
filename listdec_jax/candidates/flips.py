"""Simulated candidate lists: single wrong flips, as the papers make them."""

from collections.abc import Iterable

import numpy as np

PAPER_POSITIONS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99)  # Zhang et al. 2024, IV-A
SHORT_LIST_POSITIONS = (0.3, 0.6, 0.9)  # the published code's lists of four


def flip(packet: bytes, bits: Iterable[int]) -> bytes:
    """Inverts bits, counted from the most significant bit of the first byte."""
    flipped = bytearray(packet)
    for bit in bits:
        flipped[bit // 8] ^= 0x80 >> bit % 8
    return bytes(flipped)


def bits_at(packet: bytes, positions: Iterable[float]) -> list[int]:
    """pos = beta * M, for a packet of M bits."""
    return [min(int(position * 8 * len(packet)), 8 * len(packet) - 1) for position in positions]


def random_bits(packet: bytes, count: int, rng: np.random.Generator) -> list[int]:
    """Distinct bits, as far as the packet has that many."""
    size = 8 * len(packet)
    return rng.choice(size, count, replace=count > size).tolist()


def late_bits(packet: bytes, count: int, rng: np.random.Generator) -> list[int]:
    """Log-uniform in their distance from the end: late flips do little damage, and are the hard ones."""
    size = 8 * len(packet)
    return (size - np.exp(rng.uniform(np.log(min(12, size)), np.log(size), count))).astype(int).tolist()
