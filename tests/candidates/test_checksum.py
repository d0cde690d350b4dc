import numpy as np
import pytest

from listdec_jax.candidates.checksum import ChecksumFilter
from listdec_jax.candidates.flips import flip
from listdec_jax.link import udp
from listdec_jax.link.crc import CRC16
from tests.candidates.link_frames import damaged, listed


@pytest.mark.parametrize("seed", range(4))
def test_the_checksum_filter_equals_checking_every_packet(seed):
    link_frame, bits = damaged(CRC16, udp.ip_packet(np.random.default_rng(seed).bytes(101), 0), 3, seed)
    patterns, layout, end = listed(CRC16, link_frame, 3), udp.Layout(0, 20, 4), len(link_frame) - 2
    expected = [p for p in patterns.tolist() if not layout.residue(flip(link_frame, p), end)]
    assert ChecksumFilter(link_frame, layout, end)(patterns).tolist() == expected and bits in map(
        sorted, expected
    )


@pytest.mark.parametrize(("size", "weight"), [(60, 2), (60, 3), (6, 4)])
@pytest.mark.parametrize("seed", range(2))
def test_the_checksum_guides_the_search_to_the_same_list(size, weight, seed):
    link_frame, bits = damaged(CRC16, udp.ip_packet(np.random.default_rng(seed).bytes(size), 0), weight, seed)
    checksum = ChecksumFilter(link_frame, udp.Layout(0, 20, 4), len(link_frame) - 2)
    guided = np.concatenate(
        list(checksum.patterns(CRC16.bit_syndromes(len(link_frame)), CRC16.syndrome(link_frame), weight))
    )
    assert sorted(np.sort(guided).tolist()) == sorted(
        np.sort(checksum(listed(CRC16, link_frame, weight))).tolist()
    )
    assert bits in np.sort(guided).tolist()
    assert checksum.count(2) == len(checksum(np.stack(np.triu_indices(8 * len(link_frame), 1), 1)))
