import itertools

import numpy as np
import pytest

from listdec_jax.candidates.flips import flip
from listdec_jax.link.crc import CRC8, CRC16, CRC24, CRC32
from tests.candidates.link_frames import damaged, listed


@pytest.mark.parametrize("crc", [CRC8, CRC16, CRC24, CRC32], ids=lambda crc: crc.model)
@pytest.mark.parametrize(("size", "weight"), [(30, 1), (30, 2), (9, 3), (4, 4)])
def test_lists_equal_brute_force(crc, size, weight):
    link_frame, bits = damaged(crc, bytes(range(size - crc.size)), weight)
    every = itertools.combinations(range(8 * size), weight)
    expected = [list(pattern) for pattern in every if not crc.syndrome(flip(link_frame, pattern))]
    assert sorted(np.sort(listed(crc, link_frame, weight)).tolist()) == expected and bits in expected


@pytest.mark.parametrize("seed", range(4))
def test_triples_by_class_equal_the_plain_loop(seed):
    link_frame, _ = damaged(CRC16, bytes(280), 3, seed)
    table, target = CRC16.bit_syndromes(len(link_frame)), CRC16.syndrome(link_frame)
    position = np.full(1 << 16, -1)
    position[table] = np.arange(len(table))
    i, j = np.triu_indices(len(table), 1)
    k = position[table[i] ^ table[j] ^ target]
    assert sorted(np.sort(listed(CRC16, link_frame, 3)).tolist()) == np.stack([i, j, k], 1)[k > j].tolist()


def test_three_errors_in_1500_bytes_under_crc_24():
    link_frame, bits = damaged(CRC24, bytes(1497), 3)
    patterns = listed(CRC24, link_frame, 3)
    assert len(patterns) == pytest.approx(34_500, rel=0.03) and bits in np.sort(patterns).tolist()
