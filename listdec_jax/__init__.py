"""Video list decoding: a no-reference quality model picks the intact frame among candidates."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from listdec_jax import monitor
    from listdec_jax.config.defaults import default_config
    from listdec_jax.config.load import load_config
    from listdec_jax.decoding.decoder import decode_frame
    from listdec_jax.errors import InputError
    from listdec_jax.evaluation.sweep import Sweep
    from listdec_jax.experiment.iqa import compare_metrics
    from listdec_jax.experiment.job import train_and_evaluate
    from listdec_jax.experiment.planning.estimate import estimate
    from listdec_jax.link.transmit import transmit
    from listdec_jax.ops.colour import to_rgb
    from listdec_jax.repair.receiver import repair_capture
    from listdec_jax.repair.select import select
    from listdec_jax.scoring.load import load_scorer
    from listdec_jax.video.frame import Frame
    from listdec_jax.video.read import read_frames
    from listdec_jax.video.samples import sample_clip
    from listdec_jax.weights.pretrained import load_pretrained

__version__ = "0.2.0"
__all__ = [
    "Frame",
    "InputError",
    "Sweep",
    "compare_metrics",
    "decode_frame",
    "default_config",
    "estimate",
    "load_config",
    "load_pretrained",
    "load_scorer",
    "monitor",
    "read_frames",
    "repair_capture",
    "sample_clip",
    "select",
    "to_rgb",
    "train_and_evaluate",
    "transmit",
]

# Names load on first use, so that importing the package loads neither JAX nor TFDS.
_HOMES = {
    "Frame": "video.frame",
    "InputError": "errors",
    "Sweep": "evaluation.sweep",
    "compare_metrics": "experiment.iqa",
    "estimate": "experiment.planning.estimate",
    "load_pretrained": "weights.pretrained",
    "decode_frame": "decoding.decoder",
    "default_config": "config.defaults",
    "load_config": "config.load",
    "load_scorer": "scoring.load",
    "read_frames": "video.read",
    "repair_capture": "repair.receiver",
    "sample_clip": "video.samples",
    "transmit": "link.transmit",
    "to_rgb": "ops.colour",
    "select": "repair.select",
    "train_and_evaluate": "experiment.job",
}


def __getattr__(name: str) -> Any:
    if name == "monitor":
        return importlib.import_module(f"{__name__}.monitor")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
