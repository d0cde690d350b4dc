"""Scores with a window network: a frame's score is the mean over its windows (Zhang et al. 2024, Eq. 4)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.compilation.cache import identity_of
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params, Previous, WindowModel
from listdec_jax.scoring.base import Image, Scorer
from listdec_jax.scoring.batching import BatchRunner, Network
from listdec_jax.scoring.grid import WindowGrid
from listdec_jax.scoring.sampled import SampledScorer
from listdec_jax.video.frame import Frame
from listdec_jax.video.windows import (
    Window,
)


class WindowScorer(Scorer):
    """Scores every window of every frame. A window that candidates share is computed once."""

    has_stride = True
    predicts_labels = True
    is_thread_safe = True

    def __init__(
        self, model: WindowModel, params: Params, stride: int | None = None, precision: str = "float32"
    ) -> None:
        self.model = model
        self.sees_previous = model.previous_margin is not None
        self.stride = stride or default_stride(model)
        if self.stride % 2 or not 0 < self.stride <= model.window:
            raise InputError(f"the stride must be even and at most the window, {model.window}, not {stride}")
        device = jax.local_devices()[0]
        set_up = model.for_scoring(device, precision)
        self.runner = BatchRunner(
            window_network(set_up),
            params,
            per_device=window_batch(model, device),
            precision=precision,
            identity=identity_of(set_up, "windows"),
            model=set_up,
        )

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        grids = self.grids(frames, previous)
        scores = self.runner.run_distinct(window for grid in grids for window in grid)
        return list(scores.reshape(len(grids), *grids[0].shape))

    def grids(self, frames: list[Image], previous: Image | None = None) -> list[WindowGrid]:
        """Gives each frame's windows, each with the previous frame's if the network sees that."""
        model = self.model
        placing = model.window, self.stride, model.window_offset
        if len({isinstance(frame, Frame) for frame in frames}) > 1:  # a batch holds windows of one form
            as_planes = (frame.planes if isinstance(frame, Frame) else [frame] for frame in frames)
            frames = [np.asarray(model.pixels_of(planes)) for planes in as_planes]
        before = None
        if model.previous_margin is not None:
            shown = Frame.blank(*frames[0].shape[:2]) if previous is None else previous
            before = WindowGrid(shown, *placing, margin=model.previous_margin), previous is not None
        return [WindowGrid(frame, *placing, previous=before) for frame in frames]

    def with_sampling(self, budget: int = 0) -> Scorer:
        return SampledScorer(self, budget)


def default_stride(model: WindowModel) -> int:
    """Returns the model's own stride, shortened if it would leave gaps between the windows."""
    return min(model.stride, model.window)


def window_network(model: WindowModel) -> Network:
    """Adapts a window network, as `for_scoring` gives it, to batches of a `WindowGrid`'s windows."""

    def network(params: Params, batch: Window) -> jax.Array:
        own_planes = 1 if batch[0].ndim == 4 else 3  # RGB, or Y, U and V
        previous = None
        if model.previous_margin is not None:
            previous = Previous(model.pixels_of(batch[own_planes:-1]), exists=jnp.asarray(batch[-1], bool))
        scores, _ = model.score_versions(params, [model.pixels_of(batch[:own_planes])], previous)
        return scores[0]

    return network


def window_batch(model: WindowModel, device: Any) -> int:
    """Returns the number of windows that the device scores at once."""
    return model.cpu_batch if device.platform == "cpu" else model.accelerator_batch
