"""The M-algorithm, a list decoder for variable-length codes (Farrugia and Debono 2011, Fig. 4).

It reads the received bits one codeword at a time, with any parser that is built of `Step`s. It may contradict
a bit at a cost, and after each codeword it keeps the M cheapest paths that obey the syntax.
"""

import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from listdec_jax.bitstream.codebooks import MORE, NO_BITS, Step, codebook_at

# Given a step and the number of bits left, returns what those must be for the data to end there, or None.
Trailer = Callable[[Step, int], str | None]

# Within this many bits of the end every codeword is tried, so that no complete sequence is missed.
_NEAR_THE_END = 8
_BRANCHES_PER_PATH = 64  # bounds the work for one codeword


class CompleteSequence(NamedTuple):
    """A sequence of codewords that obeys the syntax, and is as long as the received bits."""

    cost: float
    flips: tuple[int, ...]  # the received bits that it contradicts


class _Path(NamedTuple):
    """The first codewords of a sequence, up to bit `position`, where the parser is at `step`."""

    cost: float
    flips: tuple[int, ...]
    position: int
    step: Step


def m_algorithm(
    bits: Sequence[int],
    costs: Sequence[float],
    start: Step,
    trailer: Trailer,
    list_size: int,
    in_time: Callable[[], bool] = lambda: True,
) -> list[CompleteSequence]:
    """Finds the likeliest sequences that obey a syntax.

    Args:
      bits: The received bits.
      costs: The cost of contradicting each. Costs of 1 give the Hamming distance. Costs of |LLR| give the
        paper's Euclidean distance less that of the hard decisions, so that long paths are not penalised.
      start: The parser's first step.
      trailer: Says where, and with which bits, a sequence may end.
      list_size: M, the number of paths to keep.
      in_time: Is asked before each codeword. The search stops when it returns False.

    Returns:
      The complete sequences that were found, cheapest first.
    """
    paths = [_Path(cost=0.0, flips=(), position=0, step=start)]
    complete: list[CompleteSequence] = []
    while paths and in_time():
        paths, finished = _extend(paths, bits, costs, trailer, list_size)
        complete += finished
    return sorted(complete)


def _extend(
    paths: list[_Path], bits: Sequence[int], costs: Sequence[float], trailer: Trailer, list_size: int
) -> tuple[list[_Path], list[CompleteSequence]]:
    """Appends one codeword to the paths. Returns the cheapest results, and the sequences that this completes.

    A branch is a path with part of its next codeword. The cheapest branch follows the received bits to the
    end of a codeword, and at each bit leaves behind a branch that contradicts it.
    """
    # Branches are plain tuples, because this is the search's inner loop. Among equal costs, the oldest wins.
    age = itertools.count()
    branches = [
        (cost, next(age), flips, position, NO_BITS, codebook_at(step, position), step)
        for cost, flips, position, step in paths
    ]  # already a heap, since the paths are in order of cost
    kept: list[_Path] = []
    complete = []
    for _ in range(_BRANCHES_PER_PATH * list_size + 2**_NEAR_THE_END):
        if not branches:
            break
        cost, _, flips, position, code, codebook, step = heapq.heappop(branches)
        if len(kept) == list_size and len(bits) - position > _NEAR_THE_END:
            continue

        while (symbol := codebook(code)) is MORE:
            if position == len(bits):
                break
            code = 2 * code + bits[position]
            other_cost = cost + costs[position]
            other_flips = (*flips, position)
            position += 1
            heapq.heappush(branches, (other_cost, next(age), other_flips, position, code ^ 1, codebook, step))
        if symbol is None or symbol is MORE:
            continue
        following = step.then(symbol)
        if not following:
            continue

        ending = trailer(following, len(bits) - position)
        if ending is not None:
            wrong = tuple(at for at, bit in enumerate(ending, position) if int(bit) != bits[at])
            complete.append(CompleteSequence(cost + sum(costs[at] for at in wrong), flips + wrong))
        if position < len(bits) and len(kept) < list_size:
            kept.append(_Path(cost, flips, position, following))
    return kept, complete
