"""The list decoder of Farrugia and Debono 2011, Fig. 4, for any parser built of `Step`s."""

import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from listdec_jax.bitstream.codebooks import MORE, Step, codebook_at

Trailer = Callable[[Step, int], str | None]  # given the bits left: what they must be to end here, if it can

_NEAR_THE_END = 8  # bits; there every codeword is tried, so that no complete sequence is missed
_TRIES = 64  # branches of the code trees, for each path and step


class Complete(NamedTuple):
    cost: float
    flips: tuple[int, ...]


class _Path(NamedTuple):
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
) -> list[Complete]:
    """The complete feasible sequences, best first, each as the received bits that it contradicts.

    A path's metric is the summed cost of those bits: the Hamming distance for costs of 1. For costs of
    |LLR| it is the Euclidean distance less that of the hard decisions, so long paths are not penalised.
    """
    paths, complete = [_Path(0.0, (), 0, start)], []
    while paths and in_time():
        paths, finished = _extend(paths, bits, costs, trailer, list_size)
        complete += finished
    return sorted(complete)


def _extend(
    paths: list[_Path], bits: Sequence[int], costs: Sequence[float], trailer: Trailer, list_size: int
) -> tuple[list[_Path], list[Complete]]:
    """Appends one codeword to each path. Code trees are walked best first, until the list is full."""
    order = itertools.count()
    branches = [
        (p.cost, next(order), p.flips, p.position, 1, codebook_at(p.step, p.position), p.step) for p in paths
    ]
    kept: list[_Path] = []
    complete = []
    for _ in range(_TRIES * list_size + 2**_NEAR_THE_END):
        if not branches:
            break
        cost, _, flips, position, code, codebook, step = heapq.heappop(branches)
        if len(kept) == list_size and len(bits) - position > _NEAR_THE_END:
            continue
        while (symbol := codebook(code)) is MORE and position < len(bits):
            code = 2 * code + bits[position]
            other = (
                cost + costs[position],
                next(order),
                (*flips, position),
                position + 1,
                code ^ 1,
                codebook,
                step,
            )
            heapq.heappush(branches, other)
            position += 1
        if symbol is None or symbol is MORE or not (following := step.then(symbol)):
            continue
        if (ending := trailer(following, len(bits) - position)) is not None:
            wrong = tuple(at for at, bit in enumerate(ending, position) if int(bit) != bits[at])
            complete.append(Complete(cost + sum(costs[at] for at in wrong), flips + wrong))
        if position < len(bits) and len(kept) < list_size:
            kept.append(_Path(cost, flips, position, following))
    return kept, complete
