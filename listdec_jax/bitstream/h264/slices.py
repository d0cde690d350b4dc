"""Whole slices: the NAL and slice headers (7.3.1, 7.3.3), the trailing bits, and plain parsing."""

from collections.abc import Mapping

from listdec_jax.bitstream.annexb import unescape
from listdec_jax.bitstream.codebooks import (
    MORE,
    Codebook,
    Step,
    codebook_at,
    fixed,
    signed,
    skipping,
    table,
    unsigned,
)
from listdec_jax.bitstream.h264.macroblocks import Context, slice_data
from listdec_jax.bitstream.h264.parameters import Parameters
from listdec_jax.bitstream.h264.residual import Then

# The symbols are (is a reference, is IDR).
_NAL_HEADER = table(
    {f"0{importance:02b}00001": (importance > 0, False) for importance in range(4)}
    | {f"0{importance:02b}00101": (True, True) for importance in range(1, 4)}
)
_IS_P = {0: True, 2: False, 5: True, 7: False}
_FLAG, _NUMBER, _DELTA = fixed(1), unsigned(2**17), signed(1 - 2**31, 2**31 - 1)
# How many numbers follow each command; None ends the list.
_LIST_CHANGES = (1, 1, 1, None)
_MARKINGS = (None, 1, 1, 2, 1, 0, 1)


def slice_start(sets: Mapping[int, Parameters]) -> Step:
    """The state before a slice's first bit."""

    def fields(is_reference: bool, idr: bool, first: int, kind: int, number: int) -> Step | None:
        parameters = sets.get(number)
        if (
            not parameters
            or kind not in _IS_P
            or (idr and _IS_P[kind])
            or first >= parameters.sequence.macroblocks
        ):
            return None
        return _header(Context(parameters, parameters.references * _IS_P[kind], first), is_reference, idr)

    def gather(values: tuple, codebooks: list[Codebook]) -> Step | None:
        return (
            Step(codebooks[0], lambda v: gather((*values, v), codebooks[1:]))
            if codebooks
            else fields(*values)
        )

    return Step(_NAL_HEADER, lambda nal: gather(nal, [_NUMBER, unsigned(9), unsigned(255)]))


def trailing_bits(step: Step, remaining: int) -> str | None:
    """What the last bits must be for the slice to end here, if it can."""
    return "1".ljust(remaining, "0") if step.boundary is not None and 1 <= remaining <= 8 else None


def parse_slice(unit: bytes, sets: Mapping[int, Parameters]) -> int | None:
    """The address after the slice's last macroblock; None unless every bit obeys the syntax."""
    payload = unescape(unit)
    bits, position = f"{int.from_bytes(payload):0{8 * len(payload)}b}", 0
    step: Step | None = slice_start(sets)
    while step:
        if (trailer := trailing_bits(step, len(bits) - position)) and bits.endswith(trailer):
            return step.boundary
        codebook, code = codebook_at(step, position), 1
        while (symbol := codebook(code)) is MORE and position < len(bits):
            code, position = 2 * code + (bits[position] == "1"), position + 1
        step = None if symbol is None or symbol is MORE else step.then(symbol)
    return None


def _header(context: Context, is_reference: bool, idr: bool) -> Step | None:
    parameters, sequence = context.parameters, context.parameters.sequence
    picture = (
        [table({"0" * sequence.frame_num_bits: 0}), unsigned(65535)]
        if idr
        else [fixed(sequence.frame_num_bits)]
    )
    if sequence.order_type == 0 or sequence.order_deltas:
        picture += [_DELTA if sequence.order_type else fixed(sequence.order_bits)]
        picture += [_DELTA] * parameters.bottom_field_order
    picture += [unsigned(127)] * parameters.redundant_pictures

    def references() -> Step | None:
        if not context.references:
            return marking(0)
        overridden = Step(unsigned(31), lambda count: list_changes(count + 1))
        return Step(_FLAG, lambda override: overridden if override else list_changes(context.references))

    def list_changes(count: int) -> Step:
        return _optional_commands(_LIST_CHANGES, lambda: marking(count))

    def marking(count: int) -> Step | None:
        if is_reference and not idr:
            return _optional_commands(_MARKINGS, lambda: filtering(count))
        return skipping([_FLAG] * 2 * idr, lambda: filtering(count))

    def filtering(count: int) -> Step:
        data = slice_data(context._replace(references=count))
        control = Step(unsigned(2), lambda mode: skipping([signed(-6, 6)] * 2 * (mode != 1), lambda: data))
        qp_delta = signed(-parameters.qp, 51 - parameters.qp)
        return Step(qp_delta, lambda _: control if parameters.deblocking_control else data)

    return skipping(picture, references)


def _optional_commands(arguments: tuple[int | None, ...], then: Then) -> Step:
    def given(command: int) -> Step | None:
        count = arguments[command]
        return then() if count is None else skipping([_NUMBER] * count, lambda: commands)

    commands = Step(unsigned(len(arguments) - 1), given)
    return Step(_FLAG, lambda present: commands if present else then())
