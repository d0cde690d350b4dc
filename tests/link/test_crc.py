import zlib

import pytest

from listdec_jax.candidates.flips import flip
from listdec_jax.link import crc


@pytest.mark.parametrize(
    ("code", "check"),
    [(crc.CRC32, zlib.crc32(b"123456789")), (crc.CRC24, 0xC25A56), (crc.CRC16, 0x2189), (crc.CRC8, 0xD0)],
)
def test_each_crc_has_its_catalogued_check_value_and_each_bit_its_syndrome(code, check):
    link_frame = code.append(b"123456789")
    assert link_frame[9:] == check.to_bytes(code.size, "little") and code.syndrome(link_frame) == 0
    assert code.bit_syndromes(len(link_frame)).tolist() == [
        code.syndrome(flip(link_frame, [b])) for b in range(8 * len(link_frame))
    ]
