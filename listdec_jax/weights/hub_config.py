"""Reads what a ViT's weights do not tell, from the JSON files that transformers and timm put beside them."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax.models.base import Params

_USUAL_STATISTIC = 0.5  # most ViTs' mean and deviation, which map [0, 1] to [-1, 1] as we do
_TRANSFORMERS_EPSILON = 1e-12  # that library's default
# The attention heads of timm's sizes, by the word in an architecture's name.
_TIMM_HEADS = {"tiny": 3, "small": 6, "base": 12, "large": 16, "huge": 16, "giant": 16, "gigantic": 16}


@dataclass(frozen=True)
class HubConfig:
    """The settings of a ViT that show in no tensor's shape.

    Attributes:
      heads: The number of attention heads, if it is stated.
      epsilon: That of the LayerNorms.
      mean: What is subtracted from pixels in [0, 1]: one number, or one for each channel.
      deviation: What they are then divided by.
      states_input: Whether the files state the mean and deviation. If not, they are assumed.
    """

    heads: int | None = None
    epsilon: float = 1e-6
    mean: Any = _USUAL_STATISTIC
    deviation: Any = _USUAL_STATISTIC
    states_input: bool = False

    def with_range(self, low: float, high: float) -> "HubConfig":
        """Says instead that the network takes black as `low` and white as `high`."""
        return replace(self, mean=-low / (high - low), deviation=1 / (high - low), states_input=True)

    def for_our_input(self, embedding: Params) -> Params:
        """Folds the mean and deviation into the patch embedding, so that it takes pixels in [-1, 1]."""
        mean, deviation = (np.float32(given).reshape(-1, 1) for given in (self.mean, self.deviation))
        # For our input x, its own is (x / 2 + 0.5 - mean) / deviation.
        kernel = embedding["kernel"] / deviation
        bias = embedding["bias"] + (kernel * (0.5 - mean)).sum((0, 1, 2))
        return {"kernel": kernel / 2, "bias": bias}

    def for_its_input(self, embedding: Params) -> Params:
        """Undoes `for_our_input`."""
        mean, deviation = (np.float32(given).reshape(-1, 1) for given in (self.mean, self.deviation))
        kernel = 2 * embedding["kernel"]
        return {
            "kernel": kernel * deviation,
            "bias": embedding["bias"] - (kernel * (0.5 - mean)).sum((0, 1, 2)),
        }


def read_hub_config(folder: Path) -> HubConfig:
    """Reads the JSON files in the folder of a weights file. Without any, it returns the defaults."""
    config = _read_json(folder / "config.json")
    if config.get("pretrained_cfg") or "architecture" in config:
        return _from_timm(config)
    if config.get("model_type") == "vit":
        return _from_transformers(config, folder)
    return HubConfig()


def needs_preprocessor(folder: Path) -> bool:
    """Tells whether the model is transformers', which keeps the input statistics in a second file."""
    return _read_json(folder / "config.json").get("model_type") == "vit"


def _from_timm(config: dict[str, Any]) -> HubConfig:
    architecture = config.get("architecture", "")
    arguments = config.get("model_args", {})
    _check_activation(arguments.get("act_layer") or ("quick_gelu" if "quickgelu" in architecture else "gelu"))
    by_name = next((_TIMM_HEADS[word] for word in architecture.split("_") if word in _TIMM_HEADS), None)
    statistics = config.get("pretrained_cfg") or config  # older files have them at the top
    return HubConfig(
        heads=arguments.get("num_heads", by_name),
        mean=statistics.get("mean", _USUAL_STATISTIC),
        deviation=statistics.get("std", _USUAL_STATISTIC),
        states_input="pretrained_cfg" in config or "mean" in config,
    )


def _check_activation(name: str) -> None:
    if name != "gelu":
        raise ValueError(f"its activation is {name}, and ours is the exact GELU")


def _from_transformers(config: dict[str, Any], folder: Path) -> HubConfig:
    _check_activation(config.get("hidden_act", "gelu"))
    preprocessor = _read_json(folder / "preprocessor_config.json")
    normalises = preprocessor.get("do_normalize", True)
    return HubConfig(
        heads=config.get("num_attention_heads"),
        epsilon=config.get("layer_norm_eps", _TRANSFORMERS_EPSILON),
        mean=preprocessor.get("image_mean", _USUAL_STATISTIC) if normalises else 0.0,
        deviation=preprocessor.get("image_std", _USUAL_STATISTIC) if normalises else 1.0,
        states_input=bool(preprocessor),
    )


def _read_json(path: Path) -> dict[str, Any]:
    """Reads a JSON object. A missing file, or one that holds anything else, counts as empty."""
    document = json.loads(path.read_bytes()) if path.is_file() else {}
    return document if isinstance(document, dict) else {}
