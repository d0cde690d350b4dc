"""Prefix codes, and parsers that advance by one codeword from an immutable state."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

MORE = object()

# From the bits so far, behind a leading one (0b1_01 for "01"), to the symbol, MORE, or None for no codeword.
Codebook = Callable[[int], Any]


class Step(NamedTuple):
    """A parser's state. Any number of paths may go on from the same one."""

    codebook: Codebook
    then: Callable[[Any], "Step | None"]  # None if the symbol breaks a rule
    boundary: int | None = None  # set where the data may end; in a slice, the next macroblock's address


def align(code: int) -> None:
    """Stands for zeros up to the next byte boundary, which `codebook_at` works out."""


def codebook_at(step: Step, position: int) -> Codebook:
    return table({"0" * (-position % 8): 0}) if step.codebook is align else step.codebook


def table(codewords: Mapping[str, Any]) -> Codebook:
    prefixes = {int("1" + word[:n], 2): MORE for word in codewords for n in range(len(word))}
    return (prefixes | {int("1" + word, 2): symbol for word, symbol in codewords.items()}).get


@functools.cache
def fixed(length: int) -> Codebook:
    return lambda code: code - (1 << length) if code >> length else MORE


@functools.cache
def unsigned(highest: int) -> Codebook:
    """ue(v), from 0 to `highest`."""

    def lookup(code: int) -> Any:
        length = code.bit_length() - 1
        value = code - (1 << length)
        if not value:
            return MORE if 1 << length <= highest + 1 else None
        missing = length + 1 - 2 * value.bit_length()
        if value << missing > highest + 1:
            return None
        return MORE if missing else value - 1

    return lookup


@functools.cache
def signed(lowest: int, highest: int) -> Codebook:
    """se(v), from `lowest` to `highest`."""
    codes = unsigned(max(2 * highest - 1, -2 * lowest))

    def lookup(code: int) -> Any:
        if (number := codes(code)) is None or number is MORE:
            return number
        value = (number + 1) // 2 if number % 2 else -number // 2
        return value if lowest <= value <= highest else None

    return lookup


def skipping(codebooks: list[Codebook], then: Callable[[], Step | None]) -> Step | None:
    """Reads fields whose values, once in range, do not matter to the syntax."""
    return Step(codebooks[0], lambda _: skipping(codebooks[1:], then)) if codebooks else then()
