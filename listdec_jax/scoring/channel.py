"""The channel monitor as a scorer: minus the distortion that it estimates for a frame."""

import copy

import numpy as np

from listdec_jax.monitor.estimate import Estimator
from listdec_jax.monitor.features import Observer
from listdec_jax.monitor.presets import load_preset
from listdec_jax.scoring.base import Image, Scorer, as_frame


class ChannelDistortion(Scorer):
    def __init__(self) -> None:
        self._preset = load_preset()

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        observer, estimator = Observer(), Estimator(self._preset, hedged=True)  # or most would tie
        if previous is not None:
            estimator(observer.observe(as_frame(previous)))
        return [
            -copy.copy(estimator)(copy.deepcopy(observer).observe(as_frame(f))).distortion for f in frames
        ]
