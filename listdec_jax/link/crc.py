"""Link CRCs. All are sent least significant bit first, and appended little-endian."""

import functools
from dataclasses import dataclass

import anycrc
import numpy as np


@dataclass(frozen=True)
class Crc:
    model: str  # its name in the RevEng catalogue
    width: int
    reflected_polynomial: int

    @property
    def size(self) -> int:
        return self.width // 8

    @property
    def shows_parity(self) -> bool:
        """Whether the number of ones in a syndrome is odd just when the number of wrong bits is."""
        return self.reflected_polynomial.bit_count() % 2 == 1

    @property
    def chance_of_a_fit(self) -> float:
        """That a random pattern of the right parity explains a syndrome."""
        return 2.0 ** (self.shows_parity - self.width)

    def append(self, data: bytes) -> bytes:
        return data + _engine(self.model).calc(data).to_bytes(self.size, "little")

    def syndrome(self, frame: bytes) -> int:
        """Zero for an undamaged frame; otherwise the XOR of the syndromes of its wrong bits."""
        return _engine(self.model).calc(frame[: -self.size]) ^ int.from_bytes(frame[-self.size :], "little")

    def bit_syndromes(self, frame_size: int) -> np.ndarray:
        """What flipping each bit of a frame does to its syndrome; bits count as in `np.unpackbits`."""
        from_end = _from_end(self, 1 << (8 * frame_size).bit_length())
        return from_end[8 * frame_size - 1 - (np.arange(8 * frame_size) ^ 7)]


CRC32 = Crc("CRC32-ISO-HDLC", 32, 0xEDB88320)
CRC24 = Crc("CRC24-BLE", 24, 0xDA6000)
CRC16 = Crc("CRC16-KERMIT", 16, 0x8408)
CRC8 = Crc("CRC8-ROHC", 8, 0xE0)

_engine = functools.cache(anycrc.Model)


@functools.cache
def _from_end(crc: Crc, count: int) -> np.ndarray:
    syndromes = [1 << crc.width - 1]
    for _ in range(count):
        syndromes.append(syndromes[-1] >> 1 ^ crc.reflected_polynomial * (syndromes[-1] & 1))
    return np.array(syndromes, np.uint32)
