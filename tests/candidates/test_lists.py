import itertools

import numpy as np
import pytest

from listdec_jax.candidates import syndrome
from listdec_jax.candidates.checksum import ChecksumFilter
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.candidates.soft import weak_bit_patterns
from listdec_jax.link import udp
from listdec_jax.link.crc import CRC8, CRC16, CRC24, CRC32


def listed(crc, frame, weight):
    return np.concatenate(list(syndrome.patterns(crc.bit_syndromes(len(frame)), crc.syndrome(frame), weight)))


def damaged(crc, data, weight, seed=0):
    frame = crc.append(data)
    bits = random_bits(frame, weight, np.random.default_rng(seed))
    return flip(frame, bits), sorted(bits)


@pytest.mark.parametrize("crc", [CRC8, CRC16, CRC24, CRC32], ids=lambda crc: crc.model)
@pytest.mark.parametrize(("size", "weight"), [(30, 1), (30, 2), (9, 3), (4, 4)])
def test_lists_equal_brute_force(crc, size, weight):
    frame, bits = damaged(crc, bytes(range(size - crc.size)), weight)
    every = itertools.combinations(range(8 * size), weight)
    expected = [list(pattern) for pattern in every if not crc.syndrome(flip(frame, pattern))]
    assert sorted(np.sort(listed(crc, frame, weight)).tolist()) == expected and bits in expected


@pytest.mark.parametrize("seed", range(4))
def test_triples_by_class_equal_the_plain_loop(seed):
    frame, _ = damaged(CRC16, bytes(280), 3, seed)
    table, target = CRC16.bit_syndromes(len(frame)), CRC16.syndrome(frame)
    position = np.full(1 << 16, -1)
    position[table] = np.arange(len(table))
    i, j = np.triu_indices(len(table), 1)
    k = position[table[i] ^ table[j] ^ target]
    assert sorted(np.sort(listed(CRC16, frame, 3)).tolist()) == np.stack([i, j, k], 1)[k > j].tolist()


def test_three_errors_in_1500_bytes_under_crc_24():
    frame, bits = damaged(CRC24, bytes(1497), 3)
    patterns = listed(CRC24, frame, 3)
    assert len(patterns) == pytest.approx(34_500, rel=0.03) and bits in np.sort(patterns).tolist()


@pytest.mark.parametrize("seed", range(4))
def test_the_checksum_filter_equals_checking_every_packet(seed):
    frame, bits = damaged(CRC16, udp.ip_packet(np.random.default_rng(seed).bytes(101), 0), 3, seed)
    patterns, layout, end = listed(CRC16, frame, 3), udp.Layout(0, 20, 4), len(frame) - 2
    expected = [p for p in patterns.tolist() if not layout.residue(flip(frame, p), end)]
    assert ChecksumFilter(frame, layout, end)(patterns).tolist() == expected and bits in map(sorted, expected)


def test_soft_bits_find_seven_errors():
    frame, bits = damaged(CRC32, bytes(1500), 7)
    costs = np.random.default_rng(0).uniform(1, 20, 8 * len(frame))
    costs[bits] = 1.01
    found = weak_bit_patterns(CRC32.bit_syndromes(len(frame)), CRC32.syndrome(frame), costs, 32)
    patterns = [sorted(set(row) - {-1}) for row in found.tolist()]
    assert bits in patterns and not any(CRC32.syndrome(flip(frame, pattern)) for pattern in patterns)


@pytest.mark.parametrize(("size", "weight"), [(60, 2), (60, 3), (6, 4)])
@pytest.mark.parametrize("seed", range(2))
def test_the_checksum_guides_the_search_to_the_same_list(size, weight, seed):
    frame, bits = damaged(CRC16, udp.ip_packet(np.random.default_rng(seed).bytes(size), 0), weight, seed)
    checksum = ChecksumFilter(frame, udp.Layout(0, 20, 4), len(frame) - 2)
    guided = np.concatenate(
        list(checksum.patterns(CRC16.bit_syndromes(len(frame)), CRC16.syndrome(frame), weight))
    )
    assert sorted(np.sort(guided).tolist()) == sorted(
        np.sort(checksum(listed(CRC16, frame, weight))).tolist()
    )
    assert bits in np.sort(guided).tolist()
    assert checksum.count(2) == len(checksum(np.stack(np.triu_indices(8 * len(frame), 1), 1)))
