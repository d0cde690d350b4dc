"""The CRCs that end link frames, and the syndromes of wrong bits under them."""

import functools
from dataclasses import dataclass

import anycrc
import numpy as np

_calculator = functools.cache(anycrc.Model)


@dataclass(frozen=True)
class Crc:
    """A CRC that reads each byte from its least significant bit, and is appended little-endian."""

    model: str  # its name in the RevEng catalogue
    width: int  # in bits
    reflected_polynomial: int  # the generator without its highest term, x**0 in the highest bit

    @property
    def size(self) -> int:
        """The width in bytes."""
        return self.width // 8

    @property
    def shows_parity(self) -> bool:
        """Whether a syndrome has an odd number of ones exactly when the number of wrong bits is odd.

        That holds if x + 1 divides the generator, which then has an even number of terms.
        """
        return self.reflected_polynomial.bit_count() % 2 == 1

    @property
    def chance_of_a_fit(self) -> float:
        """The probability that a random error pattern of the right parity explains a given syndrome."""
        return 2.0 ** (self.shows_parity - self.width)

    def append(self, data: bytes) -> bytes:
        """Returns `data` followed by its CRC."""
        return data + _calculator(self.model).calc(data).to_bytes(self.size, "little")

    def syndrome(self, link_frame: bytes) -> int:
        """Returns zero for an undamaged link frame, and otherwise the XOR of its wrong bits' syndromes."""
        computed = _calculator(self.model).calc(link_frame[: -self.size])
        return computed ^ int.from_bytes(link_frame[-self.size :], "little")

    def bit_syndromes(self, size: int) -> np.ndarray:
        """Returns the (8 * size,) syndromes of one wrong bit in a link frame of `size` bytes.

        Bits are counted as in `np.unpackbits`.
        """
        bits = 8 * size
        # A power of two, so that link frames of many sizes share a few cached tables.
        table = _syndromes_from_end(self, 1 << bits.bit_length())
        wire_positions = np.arange(bits) ^ 7  # reverses the bits of each byte
        return table[bits - 1 - wire_positions]


CRC32 = Crc("CRC32-ISO-HDLC", 32, 0xEDB88320)  # the frame check sequence (FCS) of Ethernet and Wi-Fi
CRC24 = Crc("CRC24-BLE", 24, 0xDA6000)
CRC16 = Crc("CRC16-KERMIT", 16, 0x8408)
CRC8 = Crc("CRC8-ROHC", 8, 0xE0)


@functools.cache
def _syndromes_from_end(crc: Crc, count: int) -> np.ndarray:
    """Returns a table whose entry n is the syndrome of the bit that is sent n bits before the last."""
    syndrome = 1 << (crc.width - 1)
    syndromes = [syndrome]
    for _ in range(count):
        syndrome = (syndrome >> 1) ^ (crc.reflected_polynomial if syndrome & 1 else 0)
        syndromes.append(syndrome)
    return np.array(syndromes, np.uint32)
