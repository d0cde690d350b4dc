"""The monitor's parameters for one decoder's concealment, as a safetensors file."""

import dataclasses
from pathlib import Path

import numpy as np
import safetensors.numpy
from flax import traverse_util

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.monitor.labelling import TABLE_III, Decays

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
        if (version := stored["format_version"].item()) > FORMAT_VERSION:
            raise InputError(f"{path}: its format, version {version}, needs a newer listdec_jax")
        decays = {kind: Decays(*stored["decays"][kind].tolist()) for kind in TABLE_III}
        return Preset(decays, stored["net"], version=version)
    except (safetensors.SafetensorError, KeyError, TypeError):
        raise InputError(f"{path}: not a preset, as `listdec calibrate fit` writes them") from None


def save_preset(path: files.PathLike, preset: Preset) -> None:
    stored = {"format_version": [preset.version], "decays": preset.decays, "net": preset.net}
    flat = traverse_util.flatten_dict(stored, sep="/")
    files.write(path, safetensors.numpy.save({name: np.array(value) for name, value in flat.items()}))
