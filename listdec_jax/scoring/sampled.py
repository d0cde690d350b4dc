"""Scoring a list with a window network that sees only a sample of the windows."""

from collections.abc import Iterable

import numpy as np

from listdec_jax.scoring.base import Image, Scorer, WindowCount
from listdec_jax.scoring.distinct import DistinctWindows, digest
from listdec_jax.scoring.tournament import Request, Tournament
from listdec_jax.scoring.window_grid import WindowGrid
from listdec_jax.scoring.windows import WindowScorer
from listdec_jax.video.windows import Window


class SampledScorer(Scorer):
    """Estimates the scores of an exact `WindowScorer`, well enough to make the same choice."""

    compares = True
    window_count: WindowCount

    def __init__(self, exact: WindowScorer) -> None:
        self.exact = exact
        self.window_count = WindowCount()

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        given = self.exact.grids(frames)
        names = [digest(grid.planes) for grid in given]
        # The pixels alone fix the candidates' order and the sample, and equal frames become one candidate.
        distinct = sorted(set(names))
        grids = [given[names.index(name)] for name in distinct]
        order = np.random.default_rng(list(distinct[0])).permutation(len(grids[0]))

        scores = _WindowScores(grids, self.exact.network)
        maps = Tournament(len(grids), order, lambda a, b: grids[a].differs_from(grids[b]), scores).maps()
        self.window_count += WindowCount(used=len(scores), total=len(given) * len(order))
        return [maps[distinct.index(name)].reshape(grids[0].shape).copy() for name in names]


class _WindowScores:
    """The scores of one list's windows. A window is scored once, however many candidates share it."""

    def __init__(self, grids: list[WindowGrid], network: DistinctWindows) -> None:
        self._grids = grids
        self._network = network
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
            if len(new) % self._network.batch_size == 0:
                break
            self._add_if_new(request, new)
        if new:
            self._scores.update(zip(new, self._network.run(list(new.values())).tolist()))
        return np.array([self._scores[self._digests[request]] for request in wanted])

    def _add_if_new(self, request: Request, new: dict[bytes, Window]) -> None:
        if request not in self._digests:
            candidate, place = request
            window = self._grids[candidate][place]
            name = self._digests[request] = digest(window)
            if name not in self._scores:
                new[name] = window
