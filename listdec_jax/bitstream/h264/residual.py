"""A macroblock's residual blocks (7.3.5.3), coded with CAVLC (9.2)."""

import functools
from collections.abc import Callable

from listdec_jax.bitstream.codebooks import Continuation, Step, fixed
from listdec_jax.bitstream.h264 import tables

# TotalCoeff of each 4x4 block: the 16 luma blocks in raster order, then 4 of Cb and 4 of Cr.
Counts = tuple[int, ...]
_LUMA_BLOCKS = 16
_BLOCKS = 24
NO_COEFFICIENTS: Counts = (0,) * _BLOCKS
ALL_COEFFICIENTS: Counts = (16,) * _BLOCKS  # what a PCM macroblock counts as (9.2.1)
# The blocks of DC coefficients have no place in `Counts`.
_LUMA_DC = -1
_CHROMA_DC = -2
_CHROMA_DC_CAPACITY = 4

# The raster index of each luma block, in the order in which they are coded (6.4.3).
LUMA_ORDER = (0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15)

# coded_block_pattern has one bit for each 8x8 luma block, and above those a number for chroma (7.4.5).
ALL_LUMA_CODED = 0b1111
CHROMA_PATTERN_SHIFT = 4
_CHROMA_DC_AND_AC = 2

_MAX_TRAILING_ONES = 3
_MAX_SUFFIX_LENGTH = 6


def residual(
    pattern: int,
    intra_16x16: bool,
    left: Counts | None,
    above: Counts | None,
    then: Callable[[Counts], Step | None],
) -> Step | None:
    """Reads the residual blocks of one macroblock.

    Args:
      pattern: Its coded_block_pattern.
      intra_16x16: Whether it is Intra_16x16, whose luma DC coefficients form a block of their own.
      left: The counts of the macroblock to its left, or None if that is unavailable.
      above: The same for the macroblock above.
      then: Returns the step that follows, given this macroblock's counts.
    """
    blocks = _coded_blocks(pattern, intra_16x16)

    def next_block(done: int, counts: Counts) -> Step | None:
        if done == len(blocks):
            return then(counts)
        block, capacity = blocks[done]

        def after_coeff_token(symbol: tuple[int, int]) -> Step | None:
            total_coeff, trailing_ones = symbol
            is_dc = block < 0
            updated = counts if is_dc else (*counts[:block], total_coeff, *counts[block + 1 :])
            return _coefficients(total_coeff, trailing_ones, capacity, lambda: next_block(done + 1, updated))

        if block == _CHROMA_DC:
            return Step(tables.CHROMA_DC_TOKEN, after_coeff_token)
        expected = _expected_count(0 if block == _LUMA_DC else block, counts, left, above)
        return Step(tables.COEFF_TOKEN[expected], after_coeff_token)

    return next_block(0, NO_COEFFICIENTS)


@functools.cache
def _coded_blocks(pattern: int, intra_16x16: bool) -> list[tuple[int, int]]:
    """Returns each coded block's index in `Counts`, and how many coefficients it can hold (maxNumCoeff)."""
    blocks = [(_LUMA_DC, 16)] if intra_16x16 else []
    for number, block in enumerate(LUMA_ORDER):
        if pattern & (1 << (number // 4)):
            blocks.append((block, 15 if intra_16x16 else 16))
    chroma_pattern = pattern >> CHROMA_PATTERN_SHIFT
    if chroma_pattern:
        blocks += [(_CHROMA_DC, _CHROMA_DC_CAPACITY)] * 2
    if chroma_pattern == _CHROMA_DC_AND_AC:
        blocks += [(block, 15) for block in range(_LUMA_BLOCKS, _BLOCKS)]
    return blocks


def _expected_count(block: int, counts: Counts, left: Counts | None, above: Counts | None) -> int:
    """Returns nC, the mean TotalCoeff of the available blocks to the left and above (9.2.1)."""
    side = 4 if block < _LUMA_BLOCKS else 2  # blocks along one side of the macroblock
    row, column = divmod(block % side**2, side)
    n_a = n_b = None
    if column:
        n_a = counts[block - 1]
    elif left:
        n_a = left[block + side - 1]
    if row:
        n_b = counts[block - side]
    elif above:
        n_b = above[block + side * (side - 1)]
    if n_a is None or n_b is None:
        return n_a or n_b or 0
    return (n_a + n_b + 1) // 2


def _coefficients(total_coeff: int, trailing_ones: int, capacity: int, then: Continuation) -> Step | None:
    """Reads a block after its coeff_token: signs, levels, total_zeros and runs (7.3.5.3.2)."""
    if total_coeff > capacity:
        return None
    if not total_coeff:
        return then()

    def levels(done: int, suffix_length: int) -> Step | None:
        """Reads the levels after the first `done`. Their sizes matter, since each picks the next's code."""
        if done == total_coeff:
            return total_zeros()

        def after_prefix(prefix: int) -> Step | None:
            suffix_size = _level_suffix_size(prefix, suffix_length)
            if not suffix_size:
                return after_suffix(prefix, 0)
            return Step(fixed(suffix_size), functools.partial(after_suffix, prefix))

        def after_suffix(prefix: int, suffix: int) -> Step | None:
            # The steps of 9.2.2.1.
            level_code = (prefix << suffix_length) + suffix
            if prefix == 15 and not suffix_length:
                level_code += 15
            if done == trailing_ones and trailing_ones < _MAX_TRAILING_ONES:
                level_code += 2  # a level of 1 would have been another trailing one
            magnitude = level_code // 2 + 1
            next_length = suffix_length or 1
            if magnitude > 3 << (next_length - 1) and next_length < _MAX_SUFFIX_LENGTH:
                next_length += 1
            return levels(done + 1, next_length)

        return Step(tables.LEVEL_PREFIX, after_prefix)

    def total_zeros() -> Step | None:
        if total_coeff == capacity:
            return then()
        codebooks = tables.CHROMA_DC_TOTAL_ZEROS if capacity == _CHROMA_DC_CAPACITY else tables.TOTAL_ZEROS
        return Step(codebooks[total_coeff - 1], after_total_zeros)

    def after_total_zeros(zeros: int) -> Step | None:
        if total_coeff + zeros > capacity:
            return None
        return runs(total_coeff - 1, zeros)  # the last coefficient's run is whatever remains

    def runs(runs_left: int, zeros_left: int) -> Step | None:
        if zeros_left < 0:
            return None
        if not zeros_left or not runs_left:
            return then()
        codebook = tables.RUN_BEFORE[min(zeros_left, len(tables.RUN_BEFORE)) - 1]
        return Step(codebook, lambda run: runs(runs_left - 1, zeros_left - run))

    expects_large_levels = total_coeff > 10 and trailing_ones < _MAX_TRAILING_ONES  # 9.2.2
    first_suffix_length = 1 if expects_large_levels else 0
    if not trailing_ones:
        return levels(0, first_suffix_length)
    signs = fixed(trailing_ones)
    return Step(signs, lambda _: levels(trailing_ones, first_suffix_length))


def _level_suffix_size(prefix: int, suffix_length: int) -> int:
    """Returns levelSuffixSize. The two longest prefixes are escapes to larger levels (9.2.2.1)."""
    if prefix == 15:
        return 12
    if prefix == 14 and not suffix_length:
        return 4
    return suffix_length
