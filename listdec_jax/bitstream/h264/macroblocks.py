"""Slice data (7.3.4) and the macroblock layer (7.3.5) of I and P slices.

Functions that return a `Step` are named after the syntax that they read.
"""

from typing import NamedTuple

from listdec_jax.bitstream.codebooks import (
    Codebook,
    Continuation,
    Step,
    align,
    fixed,
    signed,
    skipping,
    table,
    unsigned,
)
from listdec_jax.bitstream.h264 import tables
from listdec_jax.bitstream.h264.parameters import PictureParameterSet
from listdec_jax.bitstream.h264.residual import (
    ALL_COEFFICIENTS,
    ALL_LUMA_CODED,
    CHROMA_PATTERN_SHIFT,
    LUMA_ORDER,
    NO_COEFFICIENTS,
    Counts,
    residual,
)

Modes = tuple[int, ...]  # Intra4x4PredMode of the 16 luma blocks, in raster order

# mb_type in I slices (Table 7-11). The types between these two are Intra_16x16.
_I_4X4 = 0
_I_PCM = 25
_PCM_SAMPLES = 16 * 16 + 2 * 8 * 8
# mb_type in P slices (Table 7-13). The intra types follow the inter ones.
_P_16X16 = 0
_P_8X8 = 3
_P_8X8_REF0 = 4
_INTER_TYPES = 5
_SUB_MB_PARTITIONS = (1, 2, 2, 4)  # by sub_mb_type (Table 7-17)

_SUB_MB_TYPE = unsigned(len(_SUB_MB_PARTITIONS) - 1)
_MVD = [signed(-32768, 32767), signed(-8192, 8191)]  # across and down, in quarter samples (7.4.5.1, A.3.1)
_CODED_BLOCK_PATTERN = unsigned(len(tables.INTRA_PATTERNS) - 1)
_MB_QP_DELTA = signed(-26, 25)  # 7.4.5
# prev_intra4x4_pred_mode_flag and, unless that is set, rem_intra4x4_pred_mode.
_AS_PREDICTED = -1
_INTRA_4X4_MODE = table({"1": _AS_PREDICTED} | {f"0{rem_mode:03b}": rem_mode for rem_mode in range(8)})

_DC_MODE = 2
_ALL_DC: Modes = (_DC_MODE,) * 16  # what a neighbour that is not Intra_4x4 counts as (8.3.1.1)

# The neighbours that each intra prediction mode reads. A mode is illegal where one of them is unavailable.
_LEFT = 0b01
_ABOVE = 0b10
_BOTH = _LEFT | _ABOVE
_4X4_NEEDS = (_ABOVE, _LEFT, 0, _ABOVE, _BOTH, _BOTH, _BOTH, _ABOVE, _LEFT)  # 8.3.1.2
_16X16_NEEDS = (_ABOVE, _LEFT, 0, _BOTH)  # vertical, horizontal, DC, plane (8.3.3)
_CHROMA_NEEDS = (0, _LEFT, _ABOVE, _BOTH)  # DC, horizontal, vertical, plane (8.3.4)
_INTRA_CHROMA_PRED_MODE = unsigned(len(_CHROMA_NEEDS) - 1)


class Macroblock(NamedTuple):
    """What a parsed macroblock means to the syntax of its neighbours."""

    counts: Counts | None  # None outside the slice
    modes: Modes | None  # None if intra prediction may not use it


_UNAVAILABLE = Macroblock(counts=None, modes=None)


class Context(NamedTuple):
    """All that one macroblock leaves for the next: the contextual module of Farrugia and Debono 2011."""

    pps: PictureParameterSet
    references: int  # the length of reference picture list 0; 0 in an I slice
    address: int  # of the next macroblock
    recent: tuple[Macroblock, ...] = ()  # the slice's latest macroblocks, up to one row of them

    @property
    def left(self) -> Macroblock:
        starts_row = self.address % self.pps.sps.width == 0
        return self.recent[-1] if self.recent and not starts_row else _UNAVAILABLE

    @property
    def above(self) -> Macroblock:
        return self.recent[0] if len(self.recent) == self.pps.sps.width else _UNAVAILABLE

    @property
    def remaining(self) -> int:
        """The number of macroblocks up to the end of the picture."""
        return self.pps.sps.macroblocks - self.address

    def allows(self, needs: int) -> bool:
        """Returns whether intra prediction may read the neighbouring macroblocks in `needs`."""
        return _are_available(needs, left=bool(self.left.modes), above=bool(self.above.modes))

    def after(self, counts: Counts, modes: Modes | None, repeat: int = 1) -> "Context":
        """Returns the context after `repeat` such macroblocks. `modes` is None for inter macroblocks."""
        if modes is None and not self.pps.constrained_intra:
            modes = _ALL_DC
        width = self.pps.sps.width
        recent = self.recent + (Macroblock(counts, modes),) * min(repeat, width)
        return Context(self.pps, self.references, self.address + repeat, recent[-width:])


def slice_data(context: Context) -> Step:
    """Reads the next macroblock and, in a P slice, the mb_skip_run before it."""
    boundary = context.address if context.recent else None  # a slice cannot be empty
    if not context.references:
        return _macroblock_layer(context, boundary)

    def after_skip_run(run: int) -> Step:
        skipped = context.after(NO_COEFFICIENTS, None, run)
        return _macroblock_layer(skipped, skipped.address if run else None)  # a run of 0 cannot end a slice

    return Step(unsigned(context.remaining), after_skip_run, boundary)


def _macroblock_layer(context: Context, boundary: int | None) -> Step:
    inter_types = _INTER_TYPES if context.references else 0

    def after_mb_type(mb_type: int) -> Step | None:
        if not context.remaining:
            return None
        if mb_type < inter_types:
            return _inter_macroblock(context, mb_type)
        return _intra_macroblock(context, mb_type - inter_types)

    return Step(unsigned(inter_types + _I_PCM), after_mb_type, boundary)


def _inter_macroblock(context: Context, mb_type: int) -> Step | None:
    """Reads mb_pred or sub_mb_pred (7.3.5.1, 7.3.5.2), and the rest of an inter macroblock."""
    ref_idx: list[Codebook]  # te(v), where there is a choice of references (9.1)
    if context.references == 1 or mb_type == _P_8X8_REF0:
        ref_idx = []
    elif context.references == 2:
        ref_idx = [fixed(1)]
    else:
        ref_idx = [unsigned(context.references - 1)]

    def coded_block_pattern() -> Step:
        return Step(_CODED_BLOCK_PATTERN, lambda code: _residual(context, tables.INTER_PATTERNS[code], None))

    def sub_mb_types(done: int, vectors: int) -> Step | None:
        if done == 4:
            return skipping(ref_idx * 4 + _MVD * vectors, coded_block_pattern)
        return Step(_SUB_MB_TYPE, lambda kind: sub_mb_types(done + 1, vectors + _SUB_MB_PARTITIONS[kind]))

    if mb_type in (_P_8X8, _P_8X8_REF0):
        return sub_mb_types(done=0, vectors=0)
    partitions = 1 if mb_type == _P_16X16 else 2
    return skipping(ref_idx * partitions + _MVD * partitions, coded_block_pattern)


def _intra_macroblock(context: Context, mb_type: int) -> Step | None:
    if mb_type == _I_PCM:
        return Step(align, lambda _: _pcm_samples(context, _PCM_SAMPLES))
    if mb_type == _I_4X4:
        return _intra_4x4_modes(context, 0, _ALL_DC)
    # Intra_16x16's types count through 4 prediction modes, then 3 chroma patterns, then 2 luma patterns.
    patterns, mode = divmod(mb_type - 1, 4)
    has_luma_ac, chroma_pattern = divmod(patterns, 3)
    if not context.allows(_16X16_NEEDS[mode]):
        return None
    pattern = (chroma_pattern << CHROMA_PATTERN_SHIFT) | (ALL_LUMA_CODED if has_luma_ac else 0)
    return _intra_chroma_pred_mode(context, lambda: _residual(context, pattern, _ALL_DC, intra_16x16=True))


def _pcm_samples(context: Context, remaining: int) -> Step:
    if not remaining:
        return slice_data(context.after(ALL_COEFFICIENTS, _ALL_DC))
    return Step(fixed(8), lambda _: _pcm_samples(context, remaining - 1))


def _intra_4x4_modes(context: Context, done: int, modes: Modes) -> Step:
    """Reads the prediction modes after the first `done` (8.3.1.1), and the rest of the macroblock."""
    if done == len(LUMA_ORDER):
        pattern = Step(
            _CODED_BLOCK_PATTERN, lambda code: _residual(context, tables.INTRA_PATTERNS[code], modes)
        )
        return _intra_chroma_pred_mode(context, lambda: pattern)

    # At the macroblock's edge, a block's neighbour is in the last column or row of the adjacent macroblock.
    block = LUMA_ORDER[done]
    row, column = divmod(block, 4)
    modes_left = modes if column else context.left.modes
    modes_above = modes if row else context.above.modes
    left = modes_left[4 * row + (column - 1) % 4] if modes_left else None
    above = modes_above[4 * ((row - 1) % 4) + column] if modes_above else None
    predicted = _DC_MODE if left is None or above is None else min(left, above)

    def after_mode(rem_mode: int) -> Step | None:
        if rem_mode == _AS_PREDICTED:
            mode = predicted
        elif rem_mode < predicted:
            mode = rem_mode
        else:
            mode = rem_mode + 1
        if not _are_available(_4X4_NEEDS[mode], left=left is not None, above=above is not None):
            return None
        return _intra_4x4_modes(context, done + 1, (*modes[:block], mode, *modes[block + 1 :]))

    return Step(_INTRA_4X4_MODE, after_mode)


def _intra_chroma_pred_mode(context: Context, then: Continuation) -> Step:
    return Step(_INTRA_CHROMA_PRED_MODE, lambda mode: then() if context.allows(_CHROMA_NEEDS[mode]) else None)


def _residual(context: Context, pattern: int, modes: Modes | None, intra_16x16: bool = False) -> Step | None:
    """Reads mb_qp_delta and the blocks that the coded_block_pattern names, then the next macroblock."""

    def next_macroblock(counts: Counts) -> Step:
        return slice_data(context.after(counts, modes))

    def blocks() -> Step | None:
        return residual(pattern, intra_16x16, context.left.counts, context.above.counts, next_macroblock)

    if pattern or intra_16x16:
        return Step(_MB_QP_DELTA, lambda _: blocks())
    return blocks()


def _are_available(needs: int, left: bool, above: bool) -> bool:
    missing = (0 if left else _LEFT) | (0 if above else _ABOVE)
    return not needs & missing
