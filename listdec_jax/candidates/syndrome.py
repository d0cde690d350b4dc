"""Every pattern of wrong bits that explains a CRC syndrome."""

from collections.abc import Iterator

import numpy as np

_CHUNK = 1 << 17  # pairs tried, or patterns returned, at a time; small enough for a CPU's cache


def patterns(syndromes: np.ndarray, target: int, weight: int) -> Iterator[np.ndarray]:
    """(K, weight) arrays of bits whose `syndromes` XOR to `target`; each set of bits comes once.

    The arrays are small and may be empty, so that a caller can stop at a limit of size or time.
    """
    if weight == 1:
        yield np.flatnonzero(syndromes == target)[:, None]
    elif weight == 2:
        first, second = matches(syndromes ^ np.uint32(target), syndromes)
        yield np.stack([first, second], 1)[first < second]
    elif weight == 3:
        yield from _triples(syndromes, target)
    else:
        for bit, syndrome in enumerate(syndromes[: 1 - weight].tolist()):
            for rest in patterns(syndromes[bit + 1 :], target ^ syndrome, weight - 1):
                yield np.insert(rest + bit + 1, 0, bit, 1)


def matches(wanted: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every i and j with wanted[i] == values[j]. A short CRC repeats its values."""
    # One lookup in a table rules out nearly all of either side, and only the rest are searched for.
    hopeful = _perhaps_among(wanted, values)
    rivals = _perhaps_among(values, wanted[hopeful])
    order = rivals[np.argsort(values[rivals], kind="stable")]
    low = np.searchsorted(values[order], wanted[hopeful], "left")
    counts = np.searchsorted(values[order], wanted[hopeful], "right") - low
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(hopeful, counts), order[np.repeat(low, counts) + within]


def _perhaps_among(wanted: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The indices of those that share their highest bits with one of `values`."""
    bits = min(max(len(values).bit_length() + 4, 16), 22)
    shift = max(int(values.max(initial=0)).bit_length() - bits, 0)
    present = np.zeros(1 << bits, bool)
    present[values >> shift] = True
    return np.flatnonzero(present.take(wanted >> shift, mode="clip"))


def _triples(syndromes: np.ndarray, target: int) -> Iterator[np.ndarray]:
    """Bits are put in classes by the low bits of their syndromes, so two classes fix the third.

    Taking each set of three classes once tries a sixth of all pairs, each against one class only.
    """
    mask = (1 << max(len(syndromes).bit_length() - 9, 0)) - 1
    classes = [np.flatnonzero(syndromes & mask == low) for low in range(mask + 1)]
    repeats = int(np.unique(syndromes, return_counts=True)[1].max(initial=1))
    for a, firsts in enumerate(classes):
        for b, seconds in enumerate(classes[a:], a):
            if (c := (a ^ b ^ target) & mask) < b or not len(seconds):
                continue
            rows = max(_CHUNK // (len(seconds) * repeats), 1)
            for start in range(0, len(firsts), rows):
                some = firsts[start : start + rows]
                wanted = (syndromes[some] ^ np.uint32(target))[:, None] ^ syndromes[seconds]
                pair, third = matches(wanted.ravel(), syndromes[classes[c]])
                i, j, k = some[pair // len(seconds)], seconds[pair % len(seconds)], classes[c][third]
                yield np.stack([i, j, k], 1)[((a < b) | (i < j)) & ((b < c) | (j < k))]
