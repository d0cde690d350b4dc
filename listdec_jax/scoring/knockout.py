"""Scoring a list with the comparer: duels find a champion, and every frame is measured against it."""

import functools
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np

from listdec_jax.models.base import Params
from listdec_jax.models.comparer import Comparer
from listdec_jax.scoring.base import Image, Scorer, as_frame
from listdec_jax.scoring.distinct import digest
from listdec_jax.scoring.duel import Duel
from listdec_jax.scoring.tiles import TileScorer
from listdec_jax.video.differences import PATCH
from listdec_jax.video.frame import Frame
from listdec_jax.video.windows import grown
from listdec_jax.weights.saved import load_model
from listdec_jax.weights.shipped import SHIPPED

_COMPARISONS_AT_ONCE = 3  # while one cuts its windows in Python, the others run the nets


class KnockoutScorer(Scorer):
    """The champion gets the compact net's score, and any other frame that less its blame."""

    compares = True

    def __init__(self, comparer: tuple[Comparer, Params], precision: str = "float32") -> None:
        compact: Any = load_model(SHIPPED["compact-v1"])
        self._alone = TileScorer(compact[0], compact[1], precision)
        self._duel = Duel(comparer, compact, precision)

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        given = [as_frame(frame) for frame in frames]
        before = None if previous is None else self._padded(previous)

        @functools.cache
        def blame(first: bytes, second: bytes) -> np.ndarray:
            if first > second:
                return -blame(second, first)
            return self._duel.blame(padded[first], padded[second], before)

        with ThreadPoolExecutor(_COMPARISONS_AT_ONCE) as pool:
            names = list(pool.map(digest, (frame.planes for frame in given)))
            by_name = dict(zip(names, given))
            padded = {name: self._padded(frame) for name, frame in by_name.items()}
            champion = knockout(_likeliest_first(by_name), lambda a, b: blame(a, b).sum(), pool)
        (own,) = self._alone.score_maps([by_name[champion]], previous)
        return [
            own.copy() if name == champion else own - _fitted(blame(name, champion), own.shape)
            for name in names
        ]

    def _padded(self, image: Image) -> Frame:
        return grown(as_frame(image), PATCH, self._duel.window)


def knockout(names: list[bytes], lost_by: Callable[[bytes, bytes], float], pool: Executor) -> bytes:
    """Gives the winner of a knockout in sorted order, so that a list's own order cannot matter.

    A candidate that beats all others wins any knockout. So that is tried first, starting from `names[0]`:
    its comparisons are needed for the scores anyway, can run side by side, and spare those among losers.
    """
    past_leaders = set()
    leader: bytes | None = names[0]
    while leader is not None and leader not in past_leaders:
        past_leaders.add(champion := leader)
        rivals = [name for name in names if name != champion]
        # The likeliest rival goes alone, since the other comparisons are wasted if it wins.
        if rivals and not lost_by(rivals[0], champion) > 0:
            leader = rivals[0]
            continue
        margins = {rival: pool.submit(lost_by, rival, champion) for rival in rivals}
        leader = next((rival for rival, margin in margins.items() if not margin.result() > 0), None)
        for margin in margins.values():
            margin.cancel()
    if leader is None:
        return champion
    return functools.reduce(lambda a, b: b if lost_by(a, b) > 0 else a, sorted(names))


def _likeliest_first(frames: dict[bytes, Frame]) -> list[bytes]:
    """Guesses at the ranking. Only the speed depends on it.

    A wrong bit spoils a frame from some row down, so the intact frame agrees longest with the others.
    """
    thumbnails = np.stack([frame.y[1::16, 1::8] for frame in frames.values()])
    equal_rows = (thumbnails == thumbnails[:, None]).all(-1)
    agreement = np.logical_and.accumulate(equal_rows, -1).sum((1, 2))
    return [name for _, name in sorted(zip(-agreement, frames))]


def _fitted(grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Without the padding, whose values join the last row and column so that the sum stays."""
    for axis, length in enumerate(shape):
        grid = np.add.reduceat(grid, np.arange(length), axis)
    return grid
