"""Reads what a ViT's weights do not tell, from the JSON files that transformers and timm put beside them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax.models.base import Params

_USUAL_STATISTIC = 0.5  # most ViTs' mean and deviation, which map [0, 1] to [-1, 1] as we do
_TRANSFORMERS_EPSILON = 1e-12  # that library's default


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

    def for_our_input(self, embedding: Params) -> Params:
        """Folds the mean and deviation into the patch embedding, so that it takes pixels in [-1, 1]."""
        mean, deviation = (np.float32(given).reshape(-1, 1) for given in (self.mean, self.deviation))
        # For our input x, its own is (x / 2 + 0.5 - mean) / deviation.
        kernel = embedding["kernel"] / deviation
        bias = embedding["bias"] + (kernel * (0.5 - mean)).sum((0, 1, 2))
        return {"kernel": kernel / 2, "bias": bias}


def read_hub_config(folder: Path) -> HubConfig:
    """Reads the JSON files in the folder of a weights file. Without any, it returns the defaults."""
    config = _read_json(folder / "config.json")
    if timm := config.get("pretrained_cfg"):
        return HubConfig(
            mean=timm.get("mean", _USUAL_STATISTIC),
            deviation=timm.get("std", _USUAL_STATISTIC),
            states_input=True,
        )
    if config.get("model_type") == "vit":
        return _from_transformers(config, folder)
    return HubConfig()


def needs_preprocessor(folder: Path) -> bool:
    """Tells whether the model is transformers', which keeps the input statistics in a second file."""
    return _read_json(folder / "config.json").get("model_type") == "vit"


def _from_transformers(config: dict[str, Any], folder: Path) -> HubConfig:
    activation = config.get("hidden_act", "gelu")
    if activation != "gelu":
        raise ValueError(f"its activation is {activation}, and ours is the exact GELU")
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
