"""Adapters that make scorers of other things: a user's function, and the channel monitor."""

import contextlib
import copy
import inspect
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from listdec_jax import user_code
from listdec_jax.errors import InputError
from listdec_jax.monitor.estimator import Estimator, load_preset
from listdec_jax.monitor.features import Observer
from listdec_jax.ops.colour import to_rgb
from listdec_jax.scoring.base import Image, Scorer, as_frame

_OF_PREVIOUS = ("previous", "has_previous")
_HOW_TO_WRAP = (
    "; it gets (H, W, 3) uint8 NumPy arrays. If it takes (N, C, H, W) tensors from 0 to 1, wrap it: "
    "`def wrapped(rgb): return metric(torch.from_numpy(rgb).permute(2, 0, 1)[None] / 255)`"
)


class FunctionScorer(Scorer):
    """Calls `function(image)`, or `function(image, reference)` if it needs two arguments. Higher is better.

    The function gets its own (H, W, 3) uint8 arrays, in which lost regions are green. One that
    names `previous` also gets the previous frame, or None, and one that names `has_previous` is told which.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        # A PyTorch module hides its arguments behind `__call__`.
        signature_of = getattr(function, "forward", function)
        self._asks_for = [name for name in _OF_PREVIOUS if name in user_code.parameters_of(signature_of)]
        self.sees_previous = bool(self._asks_for)
        self.needs_reference = _required_images(signature_of) == 2

    def score_against(self, image: Image, reference: Image, previous: Image | None = None) -> float:
        return self._score([image, reference] if self.needs_reference else [image], previous)

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        if self.needs_reference:
            raise InputError(
                f"{user_code.describe(self.function)} needs a reference image, which a receiver does not "
                "have; only `listdec iqa` and compare_metrics take such a metric"
            )
        return [np.full((1, 1), self._score([frame], previous)) for frame in frames]

    def _score(self, images: list[Image], previous: Image | None) -> float:
        """Calls the function, and refuses any result but one finite number."""
        name = user_code.describe(self.function)
        arrays = [np.array(to_rgb(image)) for image in images]
        before = np.array(to_rgb(previous)) if self.sees_previous and previous is not None else None
        offered = {"previous": before, "has_previous": before is not None}
        # Standard output may carry a JSON document or a video.
        try:
            with user_code.blamed_on(self.function), contextlib.redirect_stdout(sys.stderr):
                result = _call(self.function, arrays, {name: offered[name] for name in self._asks_for})
        except InputError as error:
            # We do not wrap it ourselves: a wrong guess at its range would give wrong scores in silence.
            if "torch" in sys.modules or "numpy.ndarray" in str(error):
                raise InputError(f"{error}{_HOW_TO_WRAP}") from error.__cause__
            raise
        shape = tuple(getattr(result, "shape", ()))
        is_single = math.prod(shape) == 1
        score = result.item() if is_single and hasattr(result, "item") else result
        if not isinstance(score, int | float) or not math.isfinite(score):
            found = repr(score)[:60] if is_single else f"an array of shape {shape}"
            raise InputError(f"{name} must give one finite number for an image, not {found}")
        return float(score)


def _required_images(function: Callable[..., Any]) -> int:
    """Counts the positional parameters that have no default, other than those for the previous frame."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # some functions that are written in C do not say
        return 1
    required = [p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    return len(set(required) - set(_OF_PREVIOUS))


def _call(function: Callable[..., Any], images: list[np.ndarray], of_previous: dict[str, Any]) -> Any:
    """Gives the images to the first parameters that are not for the previous frame, wherever those stand."""
    if not of_previous:
        return function(*images)
    names = user_code.parameters_of(getattr(function, "forward", function))
    others = [name for name in names if name not in of_previous]
    return function(**dict(zip(others, images)), **of_previous)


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
