"""Scorers that ignore the pixels: what any real one must beat."""

import numpy as np

from listdec_jax.scoring.base import Image, Scorer


class First(Scorer):
    """The traditional choice: the first candidate that decodes."""

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        return [np.full((1, 1), -float(place)) for place in range(len(frames))]


class Random(Scorer):
    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        return list(self._rng.random((len(frames), 1, 1)))
