"""Scoring a list with the comparer: duels find a champion, and every frame is measured against it."""

import functools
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


class KnockoutScorer(Scorer):
    """The champion gets the compact net's score, and any other frame that less its blame."""

    compares = True

    def __init__(self, comparer: tuple[Comparer, Params], precision: str = "float32") -> None:
        compact: Any = load_model(SHIPPED["compact-v1"])
        self._alone = TileScorer(compact[0], compact[1], precision)
        self._duel = Duel(comparer, compact, precision)

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        given = [as_frame(frame) for frame in frames]
        names = [digest(frame.planes) for frame in given]
        by_name = dict(zip(names, given))
        padded = {name: self._padded(frame) for name, frame in by_name.items()}
        before = None if previous is None else self._padded(previous)

        @functools.cache
        def blame(first: bytes, second: bytes) -> np.ndarray:
            if first > second:
                return -blame(second, first)
            return self._duel.blame(padded[first], padded[second], before)

        # In the order of their content, so that the list's order cannot matter.
        champion = functools.reduce(lambda a, b: b if blame(a, b).sum() > 0 else a, sorted(by_name))
        (own,) = self._alone.score_maps([by_name[champion]], previous)
        return [
            own.copy() if name == champion else own - _fitted(blame(name, champion), own.shape)
            for name in names
        ]

    def _padded(self, image: Image) -> Frame:
        return grown(as_frame(image), PATCH, self._duel.window)


def _fitted(grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Without the padding, whose values join the last row and column so that the sum stays."""
    for axis, length in enumerate(shape):
        grid = np.add.reduceat(grid, np.arange(length), axis)
    return grid
