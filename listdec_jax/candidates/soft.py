"""Listing error patterns of any weight among the least reliable bits of a link frame."""

import numpy as np

from listdec_jax.candidates.syndrome import matches

_SPARE_BITS = 12  # weak bits beyond the CRC's width; about 2**_SPARE_BITS patterns then fit the CRC
_MAX_WEAK_BITS = 32  # so that each half's table has at most 2**16 entries


def weak_bit_patterns(syndromes: np.ndarray, target: int, costs: np.ndarray, crc_width: int) -> np.ndarray:
    """Finds every subset of the W weakest bits that explains a syndrome, by meeting in the middle.

    Args:
      syndromes: (bits,) the syndrome of each bit, from `Crc.bit_syndromes`.
      target: The syndrome of the damaged link frame.
      costs: (bits,) how reliable each bit is, as |LLR|.
      crc_width: The CRC's width in bits.

    Returns:
      (K, W) bit positions, with -1 for each weak bit that a pattern leaves alone.
    """
    count = min(crc_width + _SPARE_BITS, _MAX_WEAK_BITS)
    weak = np.argsort(costs, kind="stable")[:count]
    half = len(weak) // 2
    low_xors = _subset_xors(syndromes[weak[:half]])
    high_xors = _subset_xors(syndromes[weak[half:]])
    low_subsets, high_subsets = matches(low_xors ^ np.uint32(target), high_xors)
    subsets = low_subsets | (high_subsets << half)
    is_flipped = (subsets[:, None] >> np.arange(len(weak))) & 1
    return np.where(is_flipped, weak, -1)


def _subset_xors(syndromes: np.ndarray) -> np.ndarray:
    """Returns a table whose entry n is the XOR of the syndromes that the bits of n select."""
    xors = np.zeros(1, np.uint32)
    for syndrome in syndromes:
        xors = np.concatenate([xors, xors ^ syndrome])
    return xors
