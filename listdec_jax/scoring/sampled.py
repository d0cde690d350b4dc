"""Finds the candidate with the best mean window score, from a sample of the windows.

The choice (Zhang et al. 2024, Eq. 4) needs only the sign of a difference between two means, and only
the windows in which the two candidates differ add to that difference. So each rival is compared with
the leader on a sample of those windows, which doubles until the sign is sure.

Close calls take most of those windows. A budget ends a comparison at that many positions, which can cost
some accuracy; docs/results.md says how much. So few must cover the frame, and so they are spread evenly.
"""

import itertools
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from listdec_jax.scoring.base import Image, Scorer, WindowCount
from listdec_jax.scoring.batching import BatchRunner, digest
from listdec_jax.scoring.grid import WindowGrid
from listdec_jax.video.windows import Window

FIRST_SAMPLE = 16  # positions; fewer give no usable estimate of the spread
STANDARD_ERRORS = 3.0  # how far from 0 a margin must be to be sure
WINNER_SAMPLE = 32  # positions for the winner's own score, which no choice depends on
FIRST_SAMPLE_ON_A_BUDGET = 8  # positions, in place of both of those
_PLASTIC_RATIO = 1.324717957244746  # the real root of x^3 = x + 1
_COUNTING = threading.Lock()

Request = tuple[int, int]  # one window: a candidate's index, and a position in its `WindowGrid`
# Called as `score(wanted, likely_next)`, it gives the wanted windows' scores. To fill a batch, it may also
# compute some of those that are likely to be asked for next.
ScoreWindows = Callable[[list[Request], Iterable[Request]], np.ndarray]


class ExactScorer(Protocol):
    """What sampling needs of a `WindowScorer`."""

    sees_previous: bool
    runner: BatchRunner

    def grids(self, frames: list[Image], previous: Image | None = None) -> list[WindowGrid]: ...


class SampledScorer(Scorer):
    """Estimates the scores of an exact `WindowScorer`, well enough to make the same choice.

    Args:
      exact: The scorer whose network it runs.
      budget: The most positions at which two candidates are compared, or 0 for as many as it takes.
    """

    compares = True
    has_stride = True
    predicts_labels = True
    is_thread_safe = True
    window_count: WindowCount

    def __init__(self, exact: ExactScorer, budget: int = 0) -> None:
        self.exact = exact
        self.budget = budget
        self.sees_previous = exact.sees_previous
        self.window_count = WindowCount()

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        given = self.exact.grids(frames, previous)
        names = [digest(grid.planes) for grid in given]
        # The pixels alone fix the candidates' order and the sample, and equal frames become one candidate.
        distinct = sorted(set(names))
        grids = [given[names.index(name)] for name in distinct]
        order = sampling_order(grids[0].shape, np.random.default_rng(list(distinct[0])), self.budget)

        scores = _WindowScores(grids, self.exact.runner)
        tournament = Tournament(
            count=len(grids),
            order=order,
            differs=lambda a, b: grids[a].differs_from(grids[b]),
            score=scores,
            budget=self.budget,
        )
        maps = tournament.maps()
        with _COUNTING:
            self.window_count += WindowCount(used=len(scores), total=len(given) * len(order))
        return [maps[distinct.index(name)].reshape(grids[0].shape).copy() for name in names]

    def with_sampling(self, budget: int = 0) -> Scorer:
        return self if budget == self.budget else SampledScorer(self.exact, budget)


def sampling_order(shape: tuple[int, int], rng: np.random.Generator, budget: int) -> np.ndarray:
    """Orders the positions of a (rows, columns) grid: at random, or evenly spread if there is a budget.

    However many of the spread positions are taken, they lie far apart in any part of the grid.

    References:
      Roberts, The Unreasonable Effectiveness of Quasirandom Sequences, 2018: the R2 sequence as a dither.
    """
    rows, columns = np.indices(shape).reshape(2, -1)
    if not budget:
        return rng.permutation(len(rows))
    return np.argsort((rng.random() + columns / _PLASTIC_RATIO + rows / _PLASTIC_RATIO**2) % 1)


class Tournament:
    """Ranks candidates that all differ from each other.

    Args:
      count: The number of candidates.
      order: Every position once, from `sampling_order`. All comparisons follow it, and so share windows.
      differs: Gives, for two candidates, the mask of the positions where their windows differ.
      score: Runs the network.
      budget: The most positions in a comparison, or 0 for no limit.
    """

    def __init__(
        self,
        count: int,
        order: np.ndarray,
        differs: Callable[[int, int], np.ndarray],
        score: ScoreWindows,
        budget: int = 0,
    ) -> None:
        self._budget = budget
        self._count = count
        self._order = order
        self._differs = differs
        self._score = score
        self._comparisons: dict[tuple[int, int], Comparison] = {}

    def maps(self) -> np.ndarray:
        """Gives (candidates, positions) estimates of the window scores, whose means rank the candidates.

        The winner's mean is that of a small sample. Each other candidate gets the map of the one to which
        it lost, minus their differences. Where a difference was not sampled, the mean one stands in.
        """
        winner, defeats = self._play()
        maps = np.empty((self._count, len(self._order)))
        sample, rest = np.split(self._order, [FIRST_SAMPLE_ON_A_BUDGET if self._budget else WINNER_SAMPLE])
        likely_next = ((winner, position) for position in rest.tolist())
        scores = self._score([(winner, position) for position in sample.tolist()], likely_next)
        maps[winner] = scores.mean()
        maps[winner, sample] = scores
        for loser, victor in reversed(defeats):
            comparison = self._comparison(loser, victor)
            differences = comparison.differences if loser == comparison.first else -comparison.differences
            maps[loser] = maps[victor]
            if len(differences):
                maps[loser, comparison.positions[: len(differences)]] += differences
                maps[loser, comparison.positions[len(differences) :]] += differences.mean()
        return maps

    def _play(self) -> tuple[int, list[tuple[int, int]]]:
        """Gives the winner, and each loser with the candidate to which it lost, in the order of defeat."""
        leader, *rivals = range(self._count)
        past_leaders = {leader}
        defeats = []
        while rivals:
            against = {rival: self._comparison(rival, leader) for rival in rivals}
            unsampled = [comparison for comparison in against.values() if not len(comparison.differences)]
            self._extend(unsampled)
            margins = {rival: comparison.margin_of(rival) for rival, comparison in against.items()}
            beaten = [rival for rival in rivals if against[rival].is_over and not margins[rival] > 0]
            defeats += [(rival, leader) for rival in beaten]
            rivals = [rival for rival in rivals if rival not in beaten]

            # The lead changes as soon as a rival seems better, since a close call between two losers
            # would be wasted work. A past leader must win outright, or the lead could go round for ever.
            ahead = [rival for rival in rivals if margins[rival] > 0]
            ahead = [rival for rival in ahead if against[rival].is_over or rival not in past_leaders]
            if not ahead:
                self._extend([against[rival] for rival in rivals])
                continue
            challenger = max(ahead, key=margins.__getitem__)
            rivals.remove(challenger)
            if against[challenger].is_over:
                defeats.append((leader, challenger))
            else:
                rivals.append(leader)
            leader = challenger
            past_leaders.add(leader)
        return leader, defeats

    def _comparison(self, one: int, other: int) -> "Comparison":
        """Returns the comparison of two candidates, which is the same whichever is named first."""
        pair = min(one, other), max(one, other)
        if pair not in self._comparisons:
            positions = self._order[self._differs(*pair)[self._order]]
            self._comparisons[pair] = Comparison(*pair, positions, budget=self._budget)
        return self._comparisons[pair]

    def _extend(self, comparisons: list["Comparison"]) -> None:
        """Doubles the samples of all these comparisons, with one call of the network."""
        wanted = [comparison.requests(comparison.next_positions()) for comparison in comparisons]
        likely_next = (
            request
            for rounds_ahead in range(1, len(self._order).bit_length())
            for comparison in comparisons
            for request in comparison.requests(comparison.next_positions(rounds_ahead))
        )
        scores = iter(self._score(list(itertools.chain(*wanted)), likely_next))
        for comparison, requests in zip(comparisons, wanted):
            of_first, of_second = np.fromiter(scores, float, len(requests)).reshape(-1, 2).T
            comparison.differences = np.concatenate([comparison.differences, of_first - of_second])


@dataclass
class Comparison:
    """The sampled differences between two candidates' window scores: the first's minus the second's."""

    first: int
    second: int
    positions: np.ndarray  # where the two differ, in the order of sampling
    differences: np.ndarray = field(default_factory=lambda: np.zeros(0))  # at the first of those positions
    budget: int = 0

    def margin_of(self, candidate: int) -> float:
        """Estimates by how much the sum of this candidate's window scores exceeds the other's."""
        total = self.differences.mean() * len(self.positions) if len(self.positions) else 0.0
        return float(total if candidate == self.first else -total)

    @property
    def is_over(self) -> bool:
        """Whether the margin's sign is sure, or the budget is spent."""
        return 0 < self.budget <= len(self.differences) or self.is_sure

    @property
    def is_sure(self) -> bool:
        """Whether the sample leaves no doubt of the margin's sign."""
        count = len(self.differences)
        population = len(self.positions)
        if count == population:
            return True
        if not count:
            return False
        # With the correction for sampling a finite population without replacement.
        variance = self.differences.var(ddof=1) / count * (1 - count / population)
        return bool(abs(self.differences.mean()) > STANDARD_ERRORS * np.sqrt(variance))

    def next_positions(self, rounds_ahead: int = 0) -> np.ndarray:
        """Gives the positions that double the sample, or those that a later round would add."""
        first_sample = FIRST_SAMPLE_ON_A_BUDGET if self.budget else FIRST_SAMPLE
        start = len(self.differences)
        for _ in range(rounds_ahead):
            start = max(2 * start, first_sample)
        affordable = self.positions[: self.budget or None]
        return affordable[start : max(2 * start, first_sample)]

    def requests(self, positions: np.ndarray) -> list[Request]:
        """Lists the two candidates' windows at these positions, in pairs."""
        return [
            (candidate, position)
            for position in positions.tolist()
            for candidate in (self.first, self.second)
        ]


class _WindowScores:
    """The scores of one list's windows. A window is scored once, however many candidates share it."""

    def __init__(self, grids: list[WindowGrid], runner: BatchRunner) -> None:
        self._grids = grids
        self._runner = runner
        self._digests: dict[Request, bytes] = {}
        self._scores: dict[bytes, float] = {}

    def __len__(self) -> int:
        return len(self._scores)

    def __call__(self, wanted: list[Request], likely_next: Iterable[Request]) -> np.ndarray:
        """Scores the `wanted` windows, and fills the last batch with those that may be wanted next."""
        new: dict[bytes, Window] = {}
        for request in wanted:
            self._add_if_new(request, new)
        for request in likely_next:
            if len(new) % self._runner.batch_size == 0:
                break
            self._add_if_new(request, new)
        if new:
            self._scores.update(zip(new, self._runner.run(list(new.values())).tolist()))
        return np.array([self._scores[self._digests[request]] for request in wanted])

    def _add_if_new(self, request: Request, new: dict[bytes, Window]) -> None:
        """Adds the requested window to `new`, unless it or an equal one has been asked for before."""
        if request in self._digests:
            return
        candidate, position = request
        window = self._grids[candidate][position]
        name = digest(window)
        self._digests[request] = name
        if name not in self._scores:
            new[name] = window
