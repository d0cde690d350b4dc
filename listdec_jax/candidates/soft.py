"""Patterns of any weight among a frame's least reliable bits."""

import numpy as np

from listdec_jax.candidates.syndrome import matches

MAX_WEAK_BITS = 32
_SPARE_BITS = 12  # beyond the CRC's width; the list has about 2**_SPARE_BITS patterns


def weak_bit_patterns(syndromes: np.ndarray, target: int, costs: np.ndarray, crc_width: int) -> np.ndarray:
    """(K, W) bits, filled up with -1: every subset of the W weakest bits that explains the syndrome."""
    weak = np.argsort(costs, kind="stable")[: min(crc_width + _SPARE_BITS, MAX_WEAK_BITS)]
    half = len(weak) // 2
    low, high = matches(
        _subset_sums(syndromes[weak[:half]]) ^ np.uint32(target), _subset_sums(syndromes[weak[half:]])
    )
    chosen = (low | high << half)[:, None] >> np.arange(len(weak)) & 1
    return np.where(chosen, weak, -1)


def _subset_sums(syndromes: np.ndarray) -> np.ndarray:
    """Entry n is the XOR of the syndromes that the bits of n select."""
    sums = np.zeros(1, np.uint32)
    for syndrome in syndromes:
        sums = np.concatenate([sums, sums ^ syndrome])
    return sums
