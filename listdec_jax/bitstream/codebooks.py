"""Prefix codes, and parsers that advance by one codeword at a time.

A parser here is a chain of immutable `Step`s. Each says which code comes next, and which step follows each
symbol. A list decoder can therefore go on from one step with many guesses, and needs to copy nothing.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from listdec_jax.bitstream.bits import signed_value

# A codebook is given the bits read so far, behind a leading one that keeps their length: 0b1_01 is "01".
# It returns their symbol if they are a codeword, `MORE` if they only begin one, and otherwise None.
Codebook = Callable[[int], Any]
MORE = object()
NO_BITS = 0b1


class Step(NamedTuple):
    """A parser's state between two codewords.

    Attributes:
      codebook: The code of the next syntax element.
      then: Returns the step after a symbol, or None if that symbol breaks a rule.
      boundary: None unless the data may end here. In a slice, it is then the next macroblock's address.
    """

    codebook: Codebook
    then: Callable[[Any], "Step | None"]
    boundary: int | None = None


# Builds the rest of a parser, once that is needed.
Continuation = Callable[[], Step | None]


def table(codewords: Mapping[str, Any]) -> Codebook:
    """Builds a codebook from codewords such as "01", and their symbols."""
    prefixes = {int("1" + word[:length], 2): MORE for word in codewords for length in range(len(word))}
    symbols = {int("1" + word, 2): symbol for word, symbol in codewords.items()}
    return (prefixes | symbols).get


@functools.cache
def fixed(length: int) -> Codebook:
    """Builds the codebook of u(n), an unsigned number of `length` bits."""
    return lambda code: code - (1 << length) if code >> length else MORE


@functools.cache
def unsigned(highest: int) -> Codebook:
    """Builds the codebook of ue(v), from 0 to `highest` (H.264, 9.1).

    A codeword is n zeros, then the symbol plus one in n + 1 bits. Bits are refused as soon as they cannot
    lead to a symbol in range.
    """

    def lookup(code: int) -> Any:
        length = code.bit_length() - 1
        value = code - (1 << length)
        if not value:  # only zeros so far
            return MORE if 1 << length <= highest + 1 else None
        missing_bits = length + 1 - 2 * value.bit_length()
        if value << missing_bits > highest + 1:
            return None
        return MORE if missing_bits else value - 1

    return lookup


@functools.cache
def signed(lowest: int, highest: int) -> Codebook:
    """Builds the codebook of se(v), from `lowest` to `highest` (H.264, 9.1.1)."""
    code_numbers = unsigned(max(2 * highest - 1, -2 * lowest))

    def lookup(code: int) -> Any:
        code_number = code_numbers(code)
        if code_number is None or code_number is MORE:
            return code_number
        value = signed_value(code_number)
        return value if lowest <= value <= highest else None

    return lookup


def align(code: int) -> None:
    """Stands for the codebook of zeros up to the next byte boundary, which only `codebook_at` can build."""


def codebook_at(step: Step, position: int) -> Codebook:
    """Returns a step's codebook, for a codeword that starts at bit `position`."""
    if step.codebook is align:
        return table({"0" * (-position % 8): 0})
    return step.codebook


def skipping(codebooks: list[Codebook], then: Continuation) -> Step | None:
    """Reads syntax elements whose values, once they are in range, do not matter to what follows."""
    if not codebooks:
        return then()
    return Step(codebooks[0], lambda _: skipping(codebooks[1:], then))
