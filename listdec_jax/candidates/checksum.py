"""The UDP checksum as a filter on patterns (Golaghazadeh et al. 2018), and as a guide to where they lie."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from listdec_jax.candidates.syndrome import matches
from listdec_jax.link.udp import Layout

# What one flip can add to the sum, modulo 65535: a column of the 16-bit words, up or down, or nothing.
_CHANGES = np.array([0, *(sign * (1 << column) % 0xFFFF for column in range(16) for sign in (1, -1))])


class ChecksumFilter:
    """The checksum is a sum, so each bit's flip adds a fixed amount to it."""

    def __init__(self, frame: bytes, layout: Layout, end: int) -> None:
        times = np.zeros(len(frame), np.int64)
        times[layout.addresses] = times[layout.udp : end] = 1
        times[layout.udp + 4 : layout.udp + 6] = 2  # the length is in the pseudo-header too
        bits = np.unpackbits(np.frombuffer(frame, np.uint8)).astype(np.int64)
        values = 1 << (15 - (np.arange(len(bits)) - 8 * layout.udp) % 16)
        changes = times.repeat(8) * values * (1 - 2 * bits) % 0xFFFF
        self._changes = np.append(changes, 0)  # so that -1 is no flip
        self._residue = layout.residue(frame, end)
        self._bits_of = functools.cache(lambda kind: np.flatnonzero(self._changes[:-1] == _CHANGES[kind]))

    def __call__(self, patterns: np.ndarray) -> np.ndarray:
        return patterns[(self._changes[patterns].sum(1) + self._residue) % 0xFFFF == 0]

    def count(self, weight: int) -> int:
        """How many patterns of this weight mend the checksum."""
        kinds = map(Counter, self._kinds(weight))
        ways = ((math.comb(len(self._bits_of(kind)), n) for kind, n in one.items()) for one in kinds)
        return sum(map(math.prod, ways))

    def work(self, weight: int) -> int:
        """The length of the tables that `patterns` would build."""
        sizes = ([len(self._bits_of(kind)) for kind in kinds] for kinds in self._kinds(weight))
        return sum(math.prod(size[: weight // 2]) + math.prod(size[weight // 2 :]) for size in sizes)

    def patterns(self, syndromes: np.ndarray, target: int, weight: int) -> Iterator[np.ndarray]:
        """As `syndrome.patterns`, but only those that mend the checksum too.

        The residue leaves few sets of columns and directions, and those a 32nd of the bits for each flip.
        """
        for kinds in self._kinds(weight):
            places = [self._bits_of(kind) for kind in kinds]
            halves = places[: weight // 2], places[weight // 2 :]
            left, right = (_xors([syndromes[bits] for bits in half]) for half in halves)
            if not left.size or not right.size:
                continue
            of_right, of_left = matches(right.ravel() ^ np.uint32(target), left.ravel())
            indices = np.unravel_index(of_left, left.shape)[1:] + np.unravel_index(of_right, right.shape)[1:]
            found = np.stack([bits[index] for bits, index in zip(places, indices)], 1)
            yield found[((np.diff(found) > 0) | (np.diff(kinds) > 0)).all(1)]

    def _kinds(self, weight: int) -> list[list[int]]:
        kinds, sums = _all_kinds(weight)
        return kinds[sums == -self._residue % 0xFFFF].tolist()


@functools.cache
def _all_kinds(weight: int) -> tuple[np.ndarray, np.ndarray]:
    """Every choice of `weight` changes, and its sum."""
    choices = itertools.combinations_with_replacement(range(len(_CHANGES)), weight)
    kinds = np.fromiter(itertools.chain.from_iterable(choices), np.int8).reshape(-1, weight)
    return kinds, _CHANGES[kinds].sum(1) % 0xFFFF


def _xors(choices: list[np.ndarray]) -> np.ndarray:
    """(1, *lengths): the XOR of every way to take one of each."""
    return functools.reduce(np.bitwise_xor.outer, choices, np.zeros(1, np.uint32))
