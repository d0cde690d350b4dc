"""Finding the place of a packet whose header may be wrong, from the packets that came before and after it."""

import math
from dataclasses import dataclass

from listdec_jax.repair.runs import NEAR, Run, Slot
from listdec_jax.repair.streams import wrong_bits

_PLAUSIBLE_JUMP = 16
# The costs of a place. A wrong bit in the number is likelier than a reordering.
_WRONG_BIT, _AT_AN_EDGE, _REORDERED = 4, 2, 7


@dataclass
class Doubtful:
    slot: Slot
    arrival: int
    before: Slot | None  # the arrival before it
    after: Slot | None = None  # the next trusted one

    @property
    def _corrected(self) -> set[int]:
        return {option.packet.sequence for option in self.slot.options}

    @property
    def _claims(self) -> set[int]:
        return {self.slot.packet.sequence, *self._corrected}

    def copy_among(self, runs: list[Run]) -> tuple[Run, int] | None:
        """The place of a packet that this one is a damaged copy of, as after a retry."""
        places = [(run, run.unwrapped(claim)) for run in runs for claim in self._claims]
        places += [(slot.run, slot.number) for slot in (self.before, self.after) if slot and slot.run]
        ours = self.slot.packet.to_bytes()
        for run, number in places:
            other = run.waiting[number].packet if number in run.waiting else run.seen.get(number)
            if other and len(theirs := other.to_bytes()) == len(ours):
                # Short payloads resemble each other, so then the number must agree as well.
                telling = len(ours) > 64 or other.sequence == self.slot.packet.sequence
                if telling and wrong_bits(ours, theirs) < len(ours) // 2:
                    return run, number
        return None

    def best_place(self, runs: list[Run], others: int) -> tuple[Run, int] | None:
        """`others` are doubtful too, and arrived between this one and the next trusted one."""
        claims, before, after = self._claims, self.before, self.after
        costs: dict[tuple[Run, int], float] = {}
        for run in runs:
            for claim in claims:
                beyond = _PLAUSIBLE_JUMP if claim in self._corrected else 1
                if run.lowest - 1 <= (number := run.unwrapped(claim)) <= run.highest + beyond:
                    costs[run, number] = _REORDERED
        edges = [(before.run, before.number + 1)] if before and before.run else []
        edges += [(after.run, after.number - 1 - others)] if after and after.run else []
        for edge in edges:
            costs[edge] = min(self._cost(edge[1], claims) + _AT_AN_EDGE, costs.get(edge, math.inf))
        if len(edges) == 2 and (run := edges[0][0]) is edges[1][0]:
            hole = range(edges[0][1], edges[1][1] + 1)
            numbers = {*hole[:NEAR], *hole[-1:], *(n for n in map(run.unwrapped, claims) if n in hole)}
            costs |= {(run, number): self._cost(number, claims) for number in sorted(numbers)}
        free = [place for place in costs if place[0] in runs and place[0].is_free(place[1])]
        place = min(free, key=costs.__getitem__, default=None)
        if place and before and not after and place[1] % 65536 not in claims:
            # No later packet shows whether some were lost before it, so its time must tell.
            self.slot.after_gap = (self.slot.packet.timestamp ^ before.packet.timestamp).bit_count() > 2
        return place

    @staticmethod
    def _cost(number: int, claims: set[int]) -> int:
        return _WRONG_BIT * min((number % 65536 ^ claim).bit_count() for claim in claims)
