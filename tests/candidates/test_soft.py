import numpy as np

from listdec_jax.candidates.flips import flip
from listdec_jax.candidates.soft import weak_bit_patterns
from listdec_jax.link.crc import CRC32
from tests.candidates.link_frames import damaged


def test_soft_bits_find_seven_errors():
    link_frame, bits = damaged(CRC32, bytes(1500), 7)
    costs = np.random.default_rng(0).uniform(1, 20, 8 * len(link_frame))
    costs[bits] = 1.01
    found = weak_bit_patterns(CRC32.bit_syndromes(len(link_frame)), CRC32.syndrome(link_frame), costs, 32)
    patterns = [sorted(set(row) - {-1}) for row in found.tolist()]
    assert bits in patterns and not any(CRC32.syndrome(flip(link_frame, pattern)) for pattern in patterns)
