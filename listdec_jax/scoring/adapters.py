"""Adapters that make scorers of other things: a user's function, and the channel monitor."""

import contextlib
import copy
import inspect
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from listdec_jax import plugins
from listdec_jax.errors import InputError
from listdec_jax.monitor.estimator import Estimator, load_preset
from listdec_jax.monitor.features import Observer
from listdec_jax.ops.colour import to_rgb
from listdec_jax.scoring.base import Image, Scorer, as_frame


class FunctionScorer(Scorer):
    """Calls `function(image)`, or `function(image, reference)` if it needs two arguments. Higher is better.

    The function gets its own (H, W, 3) uint8 arrays, in which lost regions are green.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.needs_reference = _required_arguments(function) == 2

    def score_against(self, image: Image, reference: Image) -> float:
        return self._score(image, reference) if self.needs_reference else self._score(image)

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        if self.needs_reference:
            raise InputError(
                f"{plugins.describe(self.function)} needs a reference image, which a receiver does not "
                "have; only `listdec iqa` and compare_metrics take such a metric"
            )
        return [np.full((1, 1), self._score(frame)) for frame in frames]

    def _score(self, *images: Image) -> float:
        """Calls the function, and refuses any result but one finite number."""
        name = plugins.describe(self.function)
        arrays = [np.array(to_rgb(image)) for image in images]
        # Standard output may carry a JSON document or a video.
        with plugins.blamed_on(name), contextlib.redirect_stdout(sys.stderr):
            result = self.function(*arrays)
        shape = tuple(getattr(result, "shape", ()))
        is_single = math.prod(shape) == 1
        score = result.item() if is_single and hasattr(result, "item") else result
        if not isinstance(score, int | float) or not math.isfinite(score):
            found = repr(score)[:60] if is_single else f"an array of shape {shape}"
            raise InputError(f"{name} must give one finite number for an image, not {found}")
        return float(score)


def _required_arguments(function: Callable[..., Any]) -> int:
    """Counts the positional parameters that have no default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # some functions that are written in C do not say
        return 1
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


class ChannelDistortion(Scorer):
    """Gives each block minus the distortion that the channel monitor estimates for it."""

    def __init__(self) -> None:
        self._preset = load_preset()

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        observer = Observer()
        estimator = Estimator(self._preset, hedged=True)  # or most candidates would tie
        if previous is not None:
            estimator(observer.observe(as_frame(previous)))

        def distortion(frame: Image) -> np.ndarray:
            # Both remember the last frame that they saw, so each candidate gets its own copies.
            observation = copy.deepcopy(observer).observe(as_frame(frame))
            return copy.copy(estimator)(observation).distortion

        return [-distortion(frame) for frame in frames]
