"""Baselines that ignore the pixels, and that any real scorer must beat."""

import numpy as np

from listdec_jax.scoring.base import Image, Scorer


class First(Scorer):
    """Makes the traditional choice: the first candidate that decodes."""

    sees_previous = False

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        return [np.full((1, 1), -float(position)) for position in range(len(frames))]


class Random(Scorer):
    """Gives each candidate a score drawn uniformly from [0, 1)."""

    sees_previous = False

    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        return list(self._rng.random((len(frames), 1, 1)))
