"""Any function from an RGB image to a number, as a scorer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from listdec_jax import components
from listdec_jax.errors import InputError
from listdec_jax.pictures import to_rgb
from listdec_jax.scoring.base import Image, Scorer


class FunctionScorer(Scorer):
    """`function` gets its own (H, W, 3) uint8 array, in which lost regions are green. Higher is better."""

    def __init__(self, function: Callable[[np.ndarray], Any]) -> None:
        self.function = function

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        return [np.full((1, 1), self._score(np.array(to_rgb(frame)))) for frame in frames]

    def _score(self, rgb: np.ndarray) -> float:
        name = components.describe(self.function)
        with components.blamed_on(name):
            result = self.function(rgb)
        shape = tuple(getattr(result, "shape", ()))
        is_a_scalar_tensor = hasattr(result, "item") and math.prod(shape) == 1
        score = result.item() if is_a_scalar_tensor else result
        if not isinstance(score, int | float) or not math.isfinite(score):
            found = f"an array of shape {shape}" if math.prod(shape) != 1 else repr(score)[:60]
            raise InputError(f"{name} must give one finite number for an image, not {found}")
        return score
