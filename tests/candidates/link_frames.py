"""Making damaged link frames, and listing their error patterns."""

import numpy as np

from listdec_jax.candidates import syndrome
from listdec_jax.candidates.flips import flip, random_bits


def listed(crc, link_frame, weight):
    """Returns all (K, weight) patterns that explain the CRC."""
    return np.concatenate(
        list(syndrome.patterns(crc.bit_syndromes(len(link_frame)), crc.syndrome(link_frame), weight))
    )


def damaged(crc, data, weight, seed=0):
    """Returns a link frame with `weight` wrong bits, and those bits."""
    link_frame = crc.append(data)
    bits = random_bits(link_frame, weight, np.random.default_rng(seed))
    return flip(link_frame, bits), sorted(bits)
