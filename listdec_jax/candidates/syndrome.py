"""Listing every error pattern of a given weight that explains a CRC syndrome."""

from collections.abc import Iterator

import numpy as np

_CHUNK = 1 << 17  # pairs tried, or patterns returned, at a time; small enough for a CPU's cache
_CLASS_SIZE_BITS = 9  # `_triples` makes classes of 256 to 512 bits

# The table of `_perhaps_among` has at least 16 entries for each value, so that few others pass by chance.
# Its size is held between 64 KiB and 4 MiB.
_TABLE_SPARE_BITS = 4
_MIN_TABLE_BITS = 16
_MAX_TABLE_BITS = 22


def patterns(syndromes: np.ndarray, target: int, weight: int) -> Iterator[np.ndarray]:
    """Finds every set of `weight` bits whose syndromes XOR to `target`.

    Args:
      syndromes: (bits,) the syndrome of each bit, from `Crc.bit_syndromes`.
      target: The syndrome of the damaged link frame.
      weight: The number of wrong bits.

    Yields:
      (K, weight) bit positions, with each set once. The arrays are small and may be empty, so that a caller
      can stop at a limit of size or time.
    """
    if weight == 1:
        yield np.flatnonzero(syndromes == target)[:, None]
    elif weight == 2:
        first, second = matches(syndromes ^ np.uint32(target), syndromes)
        yield np.stack([first, second], 1)[first < second]
    elif weight == 3:
        yield from _triples(syndromes, target)
    else:
        # Each bit in turn is taken as the first, if enough bits follow it for the rest.
        for first_bit, syndrome in enumerate(syndromes[: 1 - weight].tolist()):
            start = first_bit + 1
            for rest in patterns(syndromes[start:], target ^ syndrome, weight - 1):
                yield np.insert(start + rest, 0, first_bit, axis=1)


def matches(wanted: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the indices i and j of every pair with `wanted[i] == values[j]`, as two (K,) arrays.

    Either side may repeat a value, as the syndromes of a short CRC do.
    """
    # One lookup in a table rules out nearly all of either side, and only the rest are sorted and searched.
    in_wanted = _perhaps_among(wanted, values)
    keys = wanted[in_wanted]
    in_values = _perhaps_among(values, keys)
    in_values = in_values[np.argsort(values[in_values], kind="stable")]
    sorted_values = values[in_values]

    # Each key matches a run of the sorted values.
    run_starts = np.searchsorted(sorted_values, keys, "left")
    run_lengths = np.searchsorted(sorted_values, keys, "right") - run_starts
    pairs_before_run = np.cumsum(run_lengths) - run_lengths
    place_in_run = np.arange(run_lengths.sum()) - np.repeat(pairs_before_run, run_lengths)
    return np.repeat(in_wanted, run_lengths), in_values[np.repeat(run_starts, run_lengths) + place_in_run]


def _perhaps_among(wanted: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Returns the indices of those `wanted` that share their highest bits with one of `values`."""
    table_bits = len(values).bit_length() + _TABLE_SPARE_BITS
    table_bits = min(max(table_bits, _MIN_TABLE_BITS), _MAX_TABLE_BITS)
    shift = max(int(values.max(initial=0)).bit_length() - table_bits, 0)
    present = np.zeros(1 << table_bits, bool)
    present[values >> shift] = True
    return np.flatnonzero(present.take(wanted >> shift, mode="clip"))


def _triples(syndromes: np.ndarray, target: int) -> Iterator[np.ndarray]:
    """Yields the (K, 3) patterns of three bits.

    Bits are put into classes by the low bits of their syndromes, so that two classes fix the third. Taking
    only classes a <= b <= c tries a sixth of all pairs, and looks each up in one class only.
    """
    class_mask = (1 << max(len(syndromes).bit_length() - _CLASS_SIZE_BITS, 0)) - 1
    classes = [np.flatnonzero(syndromes & class_mask == low_bits) for low_bits in range(class_mask + 1)]
    _, repeats = np.unique(syndromes, return_counts=True)
    most_thirds_per_pair = int(repeats.max(initial=1))
    for a, class_a in enumerate(classes):
        for b, class_b in enumerate(classes[a:], a):
            c = (a ^ b ^ target) & class_mask
            if c < b or not len(class_b):
                continue
            class_c = classes[c]
            rows = max(_CHUNK // (len(class_b) * most_thirds_per_pair), 1)
            for start in range(0, len(class_a), rows):
                part_of_a = class_a[start : start + rows]
                wanted = (syndromes[part_of_a] ^ np.uint32(target))[:, None] ^ syndromes[class_b]
                pairs, in_c = matches(wanted.ravel(), syndromes[class_c])
                first = part_of_a[pairs // len(class_b)]
                second = class_b[pairs % len(class_b)]
                third = class_c[in_c]
                # Bits of one class must ascend, so that each set of bits comes once.
                in_order = ((a < b) | (first < second)) & ((b < c) | (second < third))
                yield np.stack([first, second, third], 1)[in_order]
