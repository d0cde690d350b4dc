"""Finds the candidate with the best mean window score, from a sample of the windows.

The choice (Zhang et al. 2024, Eq. 4) needs only the sign of a difference between two means, and only
the windows in which the two candidates differ add to that difference. So each rival is compared with
the leader on a random sample of those windows, which doubles until the sign is sure.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from listdec_jax.scoring.base import Image, Scorer, WindowCount
from listdec_jax.scoring.batching import BatchRunner, digest
from listdec_jax.video.windows import Window

if TYPE_CHECKING:
    from listdec_jax.scoring.windows import WindowGrid, WindowScorer

FIRST_SAMPLE = 16  # positions; fewer give no usable estimate of the spread
STANDARD_ERRORS = 3.0  # how far from 0 a margin must be to be sure
WINNER_SAMPLE = 32  # positions for the winner's own score, which no choice depends on

Request = tuple[int, int]  # one window: a candidate's index, and a position in its `WindowGrid`
# Called as `score(wanted, likely_next)`, it gives the wanted windows' scores. To fill a batch, it may also
# compute some of those that are likely to be asked for next.
ScoreWindows = Callable[[list[Request], Iterable[Request]], np.ndarray]


class SampledScorer(Scorer):
    """Estimates the scores of an exact `WindowScorer`, well enough to make the same choice."""

    compares = True
    has_stride = True
    predicts_labels = True
    window_count: WindowCount

    def __init__(self, exact: "WindowScorer") -> None:
        self.exact = exact
        self.sees_previous = exact.sees_previous
        self.window_count = WindowCount()

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        given = self.exact.grids(frames, previous)
        names = [digest(grid.planes) for grid in given]
        # The pixels alone fix the candidates' order and the sample, and equal frames become one candidate.
        distinct = sorted(set(names))
        grids = [given[names.index(name)] for name in distinct]
        order = np.random.default_rng(list(distinct[0])).permutation(len(grids[0]))

        scores = _WindowScores(grids, self.exact.runner)
        tournament = Tournament(
            count=len(grids), order=order, differs=lambda a, b: grids[a].differs_from(grids[b]), score=scores
        )
        maps = tournament.maps()
        self.window_count += WindowCount(used=len(scores), total=len(given) * len(order))
        return [maps[distinct.index(name)].reshape(grids[0].shape).copy() for name in names]

    def with_sampling(self) -> Scorer:
        return self


class Tournament:
    """Ranks candidates that all differ from each other.

    Args:
      count: The number of candidates.
      order: Every position once, in random order. All comparisons follow it, and so share their windows.
      differs: Gives, for two candidates, the mask of the positions where their windows differ.
      score: Runs the network.
    """

    def __init__(
        self, count: int, order: np.ndarray, differs: Callable[[int, int], np.ndarray], score: ScoreWindows
    ) -> None:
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
        sample = self._order[:WINNER_SAMPLE]
        likely_next = ((winner, position) for position in self._order[WINNER_SAMPLE:].tolist())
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
            beaten = [rival for rival in rivals if against[rival].is_sure and not margins[rival] > 0]
            defeats += [(rival, leader) for rival in beaten]
            rivals = [rival for rival in rivals if rival not in beaten]

            # The lead changes as soon as a rival seems better, since a close call between two losers
            # would be wasted work. A past leader must be surely better, or the lead could go round for ever.
            ahead = [rival for rival in rivals if margins[rival] > 0]
            ahead = [rival for rival in ahead if against[rival].is_sure or rival not in past_leaders]
            if not ahead:
                self._extend([against[rival] for rival in rivals])
                continue
            challenger = max(ahead, key=margins.__getitem__)
            rivals.remove(challenger)
            if against[challenger].is_sure:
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
            differs = self._differs(*pair)
            self._comparisons[pair] = Comparison(*pair, positions=self._order[differs[self._order]])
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
    positions: np.ndarray  # where the two differ, in random order
    differences: np.ndarray = field(default_factory=lambda: np.zeros(0))  # at the first of those positions

    def margin_of(self, candidate: int) -> float:
        """Estimates by how much the sum of this candidate's window scores exceeds the other's."""
        total = self.differences.mean() * len(self.positions) if len(self.positions) else 0.0
        return float(total if candidate == self.first else -total)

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
        start = len(self.differences)
        for _ in range(rounds_ahead):
            start = max(2 * start, FIRST_SAMPLE)
        return self.positions[start : max(2 * start, FIRST_SAMPLE)]

    def requests(self, positions: np.ndarray) -> list[Request]:
        """Lists the two candidates' windows at these positions, in pairs."""
        return [
            (candidate, position)
            for position in positions.tolist()
            for candidate in (self.first, self.second)
        ]


class _WindowScores:
    """The scores of one list's windows. A window is scored once, however many candidates share it."""

    def __init__(self, grids: list["WindowGrid"], runner: BatchRunner) -> None:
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
