"""Estimates the lost blocks and the channel's distortion frame by frame, with the parameters of a preset."""

import dataclasses
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import numpy as np
import safetensors.numpy
from flax import traverse_util
from scipy import special

from listdec_jax.errors import InputError, check_format
from listdec_jax.models.base import Params
from listdec_jax.monitor import legacy
from listdec_jax.monitor.features import REFERENCE_FRAMES, Observation, Observer
from listdec_jax.monitor.map_labels import TABLE_III, Decays, interactions, likelihoods, map_labels
from listdec_jax.monitor.network import MonitorNetwork, network_inputs
from listdec_jax.storage import files
from listdec_jax.video.frame import Frame

FORMAT_VERSION = 2  # of the presets that this release fits
_FFMPEG_PRESET = Path(__file__).parent / "ffmpeg.safetensors"

_SMOOTHING = 0.5  # the paper's Eq. 22 alone does not tie together neighbours that look alike
# Each block's evidence is lowered by this many nats. Losses are rarer in use than in the fit, and a false
# alarm lingers for many frames.
_BIAS_AGAINST_LOSS = 1.0

# One function for all estimators, so that a new estimator compiles nothing again.
_apply = jax.jit(nn.Module.apply, static_argnums=0, static_argnames="method")


@dataclasses.dataclass(frozen=True)
class Preset:
    """Holds the parameters that were fitted to one decoder's concealment."""

    decays: dict[str, Decays]  # for "temporal" and "spatial" concealment
    network_params: Params
    learned_labels: bool = True  # if false, the paper's likelihood and prior alone label the blocks
    version: int = FORMAT_VERSION  # decides which network the parameters are for


class Estimate(NamedTuple):
    """Holds what the monitor concludes about one frame."""

    lost: np.ndarray  # (rows, columns): true for the 16x16 blocks that were lost in this frame
    distortion: np.ndarray  # (rows, columns): each block's luma MSE against the undamaged decoding
    intra: bool


def estimate_frames(frames: Iterable[Frame], preset: Preset) -> Iterator[tuple[Frame, Estimate]]:
    """Yields each of a video's frames, which must come in display order, with its estimate."""
    observer = Observer()
    estimator = Estimator(preset)
    for frame in frames:
        yield frame, estimator(observer.observe(frame))


class Estimator:
    """Turns the observations of a video's frames into estimates, and carries distortion between them.

    If `hedged`, every block adds distortion by its probability of being lost, whatever its label. A shallow
    copy of an estimator goes on independently of the original.
    """

    def __init__(self, preset: Preset, hedged: bool = False) -> None:
        self._preset = preset
        self._hedged = hedged
        self._network = legacy.NETWORKS.get(preset.version, MonitorNetwork)()
        self._variables = jax.device_put({"params": preset.network_params})
        self._history = np.zeros(0, np.float32)  # the distortion of the last frames, the nearest first

    def __call__(self, observation: Observation) -> Estimate:
        """Labels the next frame's blocks, and estimates their distortion (Valenzise et al. 2012, Eq. 4)."""
        paper_ratios, density = likelihoods(observation, self._preset.decays)
        inputs = network_inputs(observation, paper_ratios, self._network.feature_count)
        learned_ratios, hidden = self._run("detect", inputs)
        learned_ratios = np.asarray(learned_ratios)
        if self._preset.learned_labels:
            lost = self._cautious_labels(learned_ratios, density)
        else:
            lost = map_labels(paper_ratios, *interactions(density, smoothing=0))

        if observation.first:
            self._history = np.zeros((*lost.shape, REFERENCE_FRAMES), np.float32)
        loss_weights = special.expit(learned_ratios) if self._hedged else lost
        vectors = observation.current.vectors
        distortion = np.asarray(self._run("distortion", hidden, loss_weights, self._history, vectors))
        self._history = np.dstack([distortion, self._history[..., :-1]])
        return Estimate(lost, distortion, observation.intra)

    def _cautious_labels(self, log_ratios: np.ndarray, density: np.ndarray) -> np.ndarray:
        """Finds the MAP labels for the network's ratios, and drops them if their evidence is too weak."""
        evidence = log_ratios - _BIAS_AGAINST_LOSS
        lost = map_labels(evidence, *interactions(np.minimum(density, 1), _SMOOTHING))
        if evidence[lost].sum() > self._network.frame_evidence_needed:
            return lost
        return np.zeros_like(lost)

    def _run(self, method: str, *arguments: Any) -> Any:
        """Calls a method of the network, compiled, with the preset's parameters."""
        return _apply(self._network, self._variables, *arguments, method=method)


def load_preset(name: files.PathLike = "ffmpeg") -> Preset:
    """Loads a preset from a file that `save_preset` wrote, or by name.

    "ffmpeg" is fitted to FFmpeg's H.264 concealment. "jm" labels the blocks as the paper does, with its
    Table III, and estimates their distortion as "ffmpeg" does.
    """
    if name == "jm":
        return dataclasses.replace(load_preset("ffmpeg"), decays=TABLE_III, learned_labels=False)
    path = _FFMPEG_PRESET if name == "ffmpeg" else files.existing_file(name)
    try:
        stored = traverse_util.unflatten_dict(safetensors.numpy.load_file(path), sep="/")
        version = stored["format_version"].item()
        check_format(path, version, FORMAT_VERSION)
        decays = {concealment: Decays(*stored["decays"][concealment].tolist()) for concealment in TABLE_III}
        return Preset(decays, stored["net"], version=version)
    except (safetensors.SafetensorError, KeyError, TypeError):
        raise InputError(f"{path}: not a preset, as `listdec calibrate fit` writes them") from None


def save_preset(path: files.PathLike, preset: Preset) -> None:
    """Writes a preset as a safetensors file."""
    stored = {"format_version": [preset.version], "decays": preset.decays, "net": preset.network_params}
    flat = traverse_util.flatten_dict(stored, sep="/")
    files.write(path, safetensors.numpy.save({name: np.array(value) for name, value in flat.items()}))
