"""A macroblock's residual blocks (7.3.5.3, 9.2)."""

import functools
from collections.abc import Callable

from listdec_jax.bitstream.codebooks import Step, fixed, skipping
from listdec_jax.bitstream.h264 import tables

Counts = tuple[int, ...]  # TotalCoeff of the 16 luma blocks in raster order, then of 4 Cb and 4 Cr blocks
Then = Callable[[], Step | None]

NO_COEFFICIENTS: Counts = (0,) * 24
LUMA_ORDER = (0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15)
_LUMA_DC, _CHROMA_DC = -1, -2


def residual(
    pattern: int,
    whole_luma: bool,
    left: Counts | None,
    above: Counts | None,
    done: Callable[[Counts], Step | None],
) -> Step | None:
    """`whole_luma` is Intra_16x16, whose luma DC coefficients are coded apart."""
    blocks = _blocks(pattern, whole_luma)

    def block(number: int, counts: Counts) -> Step | None:
        if number == len(blocks):
            return done(counts)
        place, size = blocks[number]

        def token(symbol: tuple[int, int]) -> Step | None:
            total, ones = symbol
            known = (*counts[:place], total, *counts[place + 1 :]) if place >= 0 else counts
            return _coefficients(total, ones, size, lambda: block(number + 1, known))

        if place == _CHROMA_DC:
            return Step(tables.CHROMA_DC_TOKEN, token)
        return Step(tables.COEFF_TOKEN[_expected_count(max(place, 0), counts, left, above)], token)

    return block(0, NO_COEFFICIENTS)


@functools.cache
def _blocks(pattern: int, whole_luma: bool) -> list[tuple[int, int]]:
    """Each coded block's place in `Counts`, and how many coefficients it can hold."""
    luma = [(place, 16 - whole_luma) for i, place in enumerate(LUMA_ORDER) if pattern >> i // 4 & 1]
    chroma = [(_CHROMA_DC, 4)] * 2 * (pattern >= 16) + [
        (place, 15) for place in range(16, 24) if pattern >= 32
    ]
    return [(_LUMA_DC, 16)] * whole_luma + luma + chroma


def _expected_count(place: int, counts: Counts, left: Counts | None, above: Counts | None) -> int:
    """nC, from the blocks to the left and above."""
    side = 4 if place < 16 else 2
    row, column = divmod(place % side**2, side)
    a = counts[place - 1] if column else left[place + side - 1] if left else None
    b = counts[place - side] if row else above[place + side * (side - 1)] if above else None
    return (a or b or 0) if a is None or b is None else (a + b + 1) // 2


def _coefficients(total: int, ones: int, size: int, then: Then) -> Step | None:
    if not total or total > size:
        return None if total else then()

    def level(number: int, suffix_length: int) -> Step | None:
        if number == total:
            return zeros()

        def suffixed(prefix: int, suffix: int) -> Step | None:
            code = (prefix << suffix_length) + suffix + 15 * (prefix == 15 and not suffix_length)
            magnitude = code // 2 + 1 + (number == ones < 3)
            length = max(suffix_length, 1)
            return level(number + 1, length + (magnitude > 3 << length - 1 and length < 6))

        def prefixed(prefix: int) -> Step | None:
            bits = 12 if prefix == 15 else 4 if prefix == 14 and not suffix_length else suffix_length
            return Step(fixed(bits), functools.partial(suffixed, prefix)) if bits else suffixed(prefix, 0)

        return Step(tables.LEVEL_PREFIX, prefixed)

    def zeros() -> Step | None:
        if total == size:
            return then()
        codebook = (tables.CHROMA_DC_TOTAL_ZEROS if size == 4 else tables.TOTAL_ZEROS)[total - 1]
        return Step(codebook, lambda count: runs(total - 1, count) if total + count <= size else None)

    def runs(remaining: int, zeros_left: int) -> Step | None:
        if zeros_left <= 0 or not remaining:
            return None if zeros_left < 0 else then()
        return Step(
            tables.RUN_BEFORE[min(zeros_left, 7) - 1], lambda run: runs(remaining - 1, zeros_left - run)
        )

    return skipping([fixed(ones)] if ones else [], lambda: level(ones, int(total > 10 and ones < 3)))
