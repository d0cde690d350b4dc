"""Slice data and the macroblock layer of I and P slices (7.3.4, 7.3.5)."""

from typing import NamedTuple

from listdec_jax.bitstream.codebooks import Codebook, Step, align, fixed, signed, skipping, table, unsigned
from listdec_jax.bitstream.h264 import tables
from listdec_jax.bitstream.h264.parameters import Parameters
from listdec_jax.bitstream.h264.residual import LUMA_ORDER, NO_COEFFICIENTS, Counts, Then, residual

_DC = 2
_ALL_DC = (_DC,) * 16
_MODE = table({"1": -1} | {f"0{rest:03b}": rest for rest in range(8)})  # -1: the predicted mode
_MOTION = [signed(-32768, 32767), signed(-8192, 8191)]
# The neighbours that each prediction mode reads.
_LEFT, _ABOVE, _BOTH = 1, 2, 3
_4X4_NEEDS = (_ABOVE, _LEFT, 0, _ABOVE, _BOTH, _BOTH, _BOTH, _ABOVE, _LEFT)
_16X16_NEEDS = (_ABOVE, _LEFT, 0, _BOTH)
_CHROMA_NEEDS = (0, _LEFT, _ABOVE, _BOTH)


class Macroblock(NamedTuple):
    counts: Counts | None  # None outside the slice
    modes: tuple[int, ...] | None  # Intra_4x4 modes; None if intra prediction may not use it


_OUTSIDE = Macroblock(None, None)


class Context(NamedTuple):
    """The paper's contextual module: all that one macroblock leaves for the next."""

    parameters: Parameters
    references: int  # 0 in an I slice
    address: int
    recent: tuple[Macroblock, ...] = ()  # up to one row's worth

    @property
    def left(self) -> Macroblock:
        return self.recent[-1] if self.recent and self.address % self.parameters.sequence.width else _OUTSIDE

    @property
    def above(self) -> Macroblock:
        return self.recent[0] if len(self.recent) == self.parameters.sequence.width else _OUTSIDE

    @property
    def remaining(self) -> int:
        return self.parameters.sequence.macroblocks - self.address

    def allows(self, needs: int) -> bool:
        return not needs & ~(_LEFT * bool(self.left.modes) | _ABOVE * bool(self.above.modes))

    def after(self, counts: Counts, modes: tuple[int, ...] | None, repeat: int = 1) -> "Context":
        """`modes` is None for inter macroblocks."""
        width = self.parameters.sequence.width
        block = Macroblock(counts, modes or (None if self.parameters.constrained_intra else _ALL_DC))
        recent = (self.recent + (block,) * min(repeat, width))[-width:]
        return Context(self.parameters, self.references, self.address + repeat, recent)


def slice_data(context: Context) -> Step:
    """At the start of a macroblock, or of the run of skipped ones before it."""
    boundary = context.address if context.recent else None
    if not context.references:
        return _macroblock(context, boundary)

    def skipped(run: int) -> Step:
        return _macroblock(context.after(NO_COEFFICIENTS, None, run), context.address + run if run else None)

    return Step(unsigned(context.remaining), skipped, boundary)


def _macroblock(context: Context, boundary: int | None) -> Step:
    inter_types = 5 if context.references else 0

    def typed(kind: int) -> Step | None:
        if not context.remaining:
            return None
        return _inter(context, kind) if kind < inter_types else _intra(context, kind - inter_types)

    return Step(unsigned(inter_types + 25), typed, boundary)


def _inter(context: Context, kind: int) -> Step | None:
    count = context.references
    reference: list[Codebook] = (
        [] if count == 1 or kind == 4 else [fixed(1) if count == 2 else unsigned(count - 1)]
    )

    def pattern() -> Step:
        return Step(unsigned(47), lambda code: _residual(context, tables.INTER_PATTERNS[code], None))

    def quarters(done: int, vectors: int) -> Step | None:
        if done == 4:
            return skipping(reference * 4 + _MOTION * vectors, pattern)
        return Step(unsigned(3), lambda split: quarters(done + 1, vectors + (1, 2, 2, 4)[split]))

    parts = 2 if kind else 1
    return quarters(0, 0) if kind >= 3 else skipping(reference * parts + _MOTION * parts, pattern)


def _intra(context: Context, kind: int) -> Step | None:
    if kind == 25:
        return Step(align, lambda _: _samples(context, 384))
    if kind == 0:
        return _modes(context, 0, _ALL_DC)
    pattern = 15 * (kind > 12) + 16 * ((kind - 1) // 4 % 3)
    if not context.allows(_16X16_NEEDS[(kind - 1) % 4]):
        return None
    return _chroma_mode(context, lambda: _residual(context, pattern, _ALL_DC, whole_luma=True))


def _samples(context: Context, remaining: int) -> Step:
    if not remaining:
        return slice_data(context.after((16,) * 24, _ALL_DC))
    return Step(fixed(8), lambda _: _samples(context, remaining - 1))


def _modes(context: Context, number: int, modes: tuple[int, ...]) -> Step:
    """Intra_4x4 prediction modes (8.3.1.1)."""
    if number == 16:
        pattern = Step(unsigned(47), lambda code: _residual(context, tables.INTRA_PATTERNS[code], modes))
        return _chroma_mode(context, lambda: pattern)
    place, beside, over = LUMA_ORDER[number], context.left.modes, context.above.modes
    left = modes[place - 1] if place % 4 else beside[place + 3] if beside else None
    above = modes[place - 4] if place >= 4 else over[place + 12] if over else None
    predicted = _DC if left is None or above is None else min(left, above)

    def chosen(rest: int) -> Step | None:
        mode = predicted if rest < 0 else rest + (rest >= predicted)
        if _4X4_NEEDS[mode] & (_LEFT * (left is None) | _ABOVE * (above is None)):
            return None
        return _modes(context, number + 1, (*modes[:place], mode, *modes[place + 1 :]))

    return Step(_MODE, chosen)


def _chroma_mode(context: Context, then: Then) -> Step:
    return Step(unsigned(3), lambda mode: then() if context.allows(_CHROMA_NEEDS[mode]) else None)


def _residual(
    context: Context, pattern: int, modes: tuple[int, ...] | None, whole_luma: bool = False
) -> Step | None:
    def blocks() -> Step | None:
        left, above = context.left.counts, context.above.counts
        return residual(
            pattern, whole_luma, left, above, lambda counts: slice_data(context.after(counts, modes))
        )

    return skipping([signed(-26, 25)] if pattern or whole_luma else [], blocks)  # mb_qp_delta
