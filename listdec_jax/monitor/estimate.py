"""Channel-induced distortion, frame by frame (Eq. 2 to 4)."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from listdec_jax.monitor.features import Observation, Observer
from listdec_jax.monitor.labelling import interactions, likelihoods, map_labels
from listdec_jax.monitor.presets import Preset
from listdec_jax.monitor.terms import TermNet, along_motion, net_inputs
from listdec_jax.video.frame import Frame

_SMOOTHING = 0.5  # Eq. 22 alone does not tie together neighbours that look alike
_CAUTION = 1.0  # nats: losses are rarer in use than in the fit, and a false alarm lingers for many frames
_terms = jax.jit(TermNet().apply)


class Estimate(NamedTuple):
    lost: np.ndarray  # (rows, columns) of 16x16 blocks
    distortion: np.ndarray  # each block's luma MSE against the undamaged decoding
    intra: bool


class Estimator:
    def __init__(self, preset: Preset) -> None:
        self._preset, self._variables = preset, jax.device_put({"params": preset.net})
        self._distortion = np.zeros(0)

    def __call__(self, seen: Observation) -> Estimate:
        ratios, density = likelihoods(seen, self._preset.decays)
        terms = jax.device_get(_terms(self._variables, net_inputs(seen, ratios)))
        if self._preset.corrected:
            lost = map_labels(terms.ratios - _CAUTION, *interactions(np.minimum(density, 1), _SMOOTHING))
        else:
            lost = map_labels(ratios, *interactions(density, 0))
        inherited = 0 if seen.first else terms.carried * along_motion(self._distortion, seen.now.vectors)
        self._distortion = lost * terms.initial + inherited
        return Estimate(lost, self._distortion, seen.intra)


def monitor(frames: Iterable[Frame], preset: Preset) -> Iterator[tuple[Frame, Estimate]]:
    observer, estimator = Observer(), Estimator(preset)
    return ((frame, estimator(observer.observe(frame))) for frame in frames)
