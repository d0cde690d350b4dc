"""Channel-induced distortion, frame by frame (Eq. 2 to 4).

The monitor's parameters for one decoder's concealment, as a safetensors file.
"""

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

from listdec_jax import files
from listdec_jax.errors import InputError, check_format
from listdec_jax.models.base import Params
from listdec_jax.monitor.features import FIRST_CUES, REFERENCES, Observation, Observer
from listdec_jax.monitor.legacy import FirstTermNet
from listdec_jax.monitor.map_labels import TABLE_III, Decays, interactions, likelihoods, map_labels
from listdec_jax.monitor.network import TermNet, net_inputs
from listdec_jax.video.frame import Frame

FORMAT_VERSION = 2
_FFMPEG = Path(__file__).parent / "ffmpeg.safetensors"


@dataclasses.dataclass(frozen=True)
class Preset:
    decays: dict[str, Decays]
    net: Params
    corrected: bool = True  # False labels blocks by the paper's likelihood and prior alone
    version: int = FORMAT_VERSION  # each has its own net


def load_preset(name: files.PathLike = "ffmpeg") -> Preset:
    """A fitted file, "ffmpeg", or "jm": the paper's labelling with Table III, and our distortion terms."""
    if name == "jm":
        return dataclasses.replace(load_preset(), decays=TABLE_III, corrected=False)
    path = _FFMPEG if name == "ffmpeg" else files.existing_file(name)
    try:
        stored = traverse_util.unflatten_dict(safetensors.numpy.load_file(path), sep="/")
        version = stored["format_version"].item()
        check_format(path, version, FORMAT_VERSION)
        decays = {kind: Decays(*stored["decays"][kind].tolist()) for kind in TABLE_III}
        return Preset(decays, stored["net"], version=version)
    except (safetensors.SafetensorError, KeyError, TypeError):
        raise InputError(f"{path}: not a preset, as `listdec calibrate fit` writes them") from None


def save_preset(path: files.PathLike, preset: Preset) -> None:
    stored = {"format_version": [preset.version], "decays": preset.decays, "net": preset.net}
    flat = traverse_util.flatten_dict(stored, sep="/")
    files.write(path, safetensors.numpy.save({name: np.array(value) for name, value in flat.items()}))


_SMOOTHING = 0.5  # Eq. 22 alone does not tie together neighbours that look alike
_CAUTION = 1.0  # nats: losses are rarer in use than in the fit, and a false alarm lingers for many frames
_CONVINCING = 30.0  # nats in a frame: a lost slice has many blocks, and a false alarm few
_apply = jax.jit(nn.Module.apply, static_argnums=0, static_argnames="method")


class Estimate(NamedTuple):
    lost: np.ndarray  # (rows, columns) of 16x16 blocks
    distortion: np.ndarray  # each block's luma MSE against the undamaged decoding
    intra: bool


class Estimator:
    def __init__(self, preset: Preset, hedged: bool = False) -> None:
        """If `hedged`, every block adds distortion by its chance of being lost, whatever its label."""
        self._hedged = hedged
        self._preset, self._variables = preset, jax.device_put({"params": preset.net})
        self._net: nn.Module = FirstTermNet() if preset.version == 1 else TermNet()
        self._cues = FIRST_CUES if preset.version == 1 else None
        self._history = np.zeros(0, np.float32)

    def __call__(self, seen: Observation) -> Estimate:
        ratios, density = likelihoods(seen, self._preset.decays)
        corrected, features = self._run("look", net_inputs(seen, ratios, self._cues))
        if self._preset.corrected:
            ties = interactions(np.minimum(density, 1), _SMOOTHING)
            evidence = np.asarray(corrected) - _CAUTION
            lost = map_labels(evidence, *ties)
            lost &= self._preset.version == 1 or evidence[lost].sum() > _CONVINCING
        else:
            lost = map_labels(ratios, *interactions(density, 0))
        history = np.zeros((*lost.shape, REFERENCES), np.float32) if seen.first else self._history
        blamed = special.expit(np.asarray(corrected)) if self._hedged else lost
        distortion = np.asarray(self._run("distortion", features, blamed, history, seen.now.vectors))
        self._history = np.dstack([distortion, history[..., :-1]])
        return Estimate(lost, distortion, seen.intra)

    def _run(self, method: str, *arguments: Any) -> Any:
        return _apply(self._net, self._variables, *arguments, method=method)


def monitor(frames: Iterable[Frame], preset: Preset) -> Iterator[tuple[Frame, Estimate]]:
    observer, estimator = Observer(), Estimator(preset)
    return ((frame, estimator(observer.observe(frame))) for frame in frames)
