"""Using the UDP checksum to filter error patterns (Golaghazadeh et al. 2018), and to search for them.

The checksum is a sum of 16-bit words, so flipping a bit adds a fixed amount to it: plus or minus the power of
two of the bit's column, or nothing if the checksum does not cover the bit. A bit's class says which of those
33 amounts it adds. A pattern mends the checksum if its amounts cancel the residue.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from listdec_jax.candidates.syndrome import matches
from listdec_jax.link.udp import CHECKSUM_MODULUS, LENGTH_FIELD, Layout

_WORD_BITS = 16
_AMOUNT_BY_CLASS = np.array(
    [0, *(sign * (1 << column) % CHECKSUM_MODULUS for column in range(_WORD_BITS) for sign in (1, -1))]
)


class ChecksumFilter:
    """Tells which error patterns mend the UDP checksum of a link frame, whose datagram ends at `end`."""

    def __init__(self, link_frame: bytes, layout: Layout, end: int) -> None:
        amounts = _amount_of_each_bit(link_frame, layout, end)
        self._amounts = np.append(amounts, 0)  # so that bit -1, which pads patterns, adds nothing
        self._residue = layout.residue(link_frame, end)
        self._bits_in = functools.cache(
            lambda bit_class: np.flatnonzero(amounts == _AMOUNT_BY_CLASS[bit_class])
        )

    def __call__(self, patterns: np.ndarray) -> np.ndarray:
        """Returns those of the (K, W) patterns that mend the checksum."""
        residues = (self._residue + self._amounts[patterns].sum(1)) % CHECKSUM_MODULUS
        return patterns[residues == 0]

    def count(self, weight: int) -> int:
        """Returns how many patterns of this weight mend the checksum."""
        total = 0
        for classes in self._mending_classes(weight):
            flips_by_class = Counter(classes).items()
            total += math.prod(math.comb(len(self._bits_in(one)), flips) for one, flips in flips_by_class)
        return total

    def work(self, weight: int) -> int:
        """Returns the total length of the tables that `patterns` would build."""
        half = weight // 2
        total = 0
        for classes in self._mending_classes(weight):
            sizes = [len(self._bits_in(bit_class)) for bit_class in classes]
            total += math.prod(sizes[:half]) + math.prod(sizes[half:])
        return total

    def patterns(self, syndromes: np.ndarray, target: int, weight: int) -> Iterator[np.ndarray]:
        """Yields the (K, weight) patterns of `syndrome.patterns` that also mend the checksum.

        This is much faster than filtering. Few choices of classes cancel the residue, and a class holds only
        about a 32nd of the bits. For each choice, the two halves of the pattern meet in the middle.
        """
        half = weight // 2
        for classes in self._mending_classes(weight):
            choices = [self._bits_in(bit_class) for bit_class in classes]  # the bits that each flip may hit
            left = _all_xors([syndromes[bits] for bits in choices[:half]])
            right = _all_xors([syndromes[bits] for bits in choices[half:]])
            if not left.size or not right.size:
                continue
            in_right, in_left = matches(right.ravel() ^ np.uint32(target), left.ravel())
            _, *left_picks = np.unravel_index(in_left, left.shape)
            _, *right_picks = np.unravel_index(in_right, right.shape)
            found = np.stack([bits[picks] for bits, picks in zip(choices, left_picks + right_picks)], 1)
            # Flips of one class must ascend, so that each set of bits comes once.
            in_order = (np.diff(found) > 0) | (np.diff(classes) > 0)
            yield found[in_order.all(1)]

    def _mending_classes(self, weight: int) -> list[list[int]]:
        """Returns every ascending choice of `weight` classes whose amounts cancel the residue."""
        choices, sums = _class_choices(weight)
        return choices[sums == -self._residue % CHECKSUM_MODULUS].tolist()


def _amount_of_each_bit(link_frame: bytes, layout: Layout, end: int) -> np.ndarray:
    """Returns the (8 * bytes,) amounts that flipping each bit adds to the checksum's sum."""
    times_summed = np.zeros(len(link_frame), np.int64)
    times_summed[layout.addresses] = 1
    times_summed[layout.udp : end] = 1
    length_field = layout.udp + LENGTH_FIELD
    times_summed[length_field : length_field + 2] = 2  # it is in the pseudo-header too (RFC 768)

    bits = np.unpackbits(np.frombuffer(link_frame, np.uint8)).astype(np.int64)
    place_in_word = (np.arange(len(bits)) - 8 * layout.udp) % _WORD_BITS
    values = 1 << (_WORD_BITS - 1 - place_in_word)
    signs = 1 - 2 * bits
    return times_summed.repeat(8) * values * signs % CHECKSUM_MODULUS


@functools.cache
def _class_choices(weight: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns all (N, weight) ascending choices of classes, and the (N,) sums of their amounts."""
    combinations = itertools.combinations_with_replacement(range(len(_AMOUNT_BY_CLASS)), weight)
    choices = np.fromiter(itertools.chain.from_iterable(combinations), np.int8).reshape(-1, weight)
    return choices, _AMOUNT_BY_CLASS[choices].sum(1) % CHECKSUM_MODULUS


def _all_xors(arrays: list[np.ndarray]) -> np.ndarray:
    """Returns the (1, *lengths) XORs of every way to take one value from each array."""
    return functools.reduce(np.bitwise_xor.outer, arrays, np.zeros(1, np.uint32))
