"""What a ViT's weights do not tell, from the JSON files that transformers and timm keep beside them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from listdec_jax.models.base import Params


@dataclass(frozen=True)
class HubConfig:
    heads: int | None = None
    epsilon: float = 1e-6
    mean: Any = 0.5  # of the input in [0, 1]; one number, or one for each channel
    deviation: Any = 0.5
    states_input: bool = False  # if not, the mean and deviation are those of most ViTs

    def for_our_input(self, embedding: Params) -> Params:
        """The patch embedding that gives for pixels in [-1, 1] what this one gives for its own input."""
        mean, deviation = (np.float32(given).reshape(-1, 1) for given in (self.mean, self.deviation))
        kernel = embedding["kernel"] / deviation
        return {"kernel": kernel / 2, "bias": embedding["bias"] + (kernel * (0.5 - mean)).sum((0, 1, 2))}


def read_hub_config(folder: Path) -> HubConfig:
    config = _read(folder / "config.json")
    if timm := config.get("pretrained_cfg"):
        return HubConfig(mean=timm.get("mean", 0.5), deviation=timm.get("std", 0.5), states_input=True)
    if config.get("model_type") != "vit":
        return HubConfig()
    if (activation := config.get("hidden_act", "gelu")) != "gelu":
        raise ValueError(f"its activation is {activation}, and ours is the exact GELU")
    pixels = _read(folder / "preprocessor_config.json")
    heads, epsilon = config.get("num_attention_heads"), config.get("layer_norm_eps", 1e-12)
    if not pixels.get("do_normalize", True):
        return HubConfig(heads, epsilon, mean=0.0, deviation=1.0, states_input=True)
    mean, deviation = pixels.get("image_mean", 0.5), pixels.get("image_std", 0.5)
    return HubConfig(heads, epsilon, mean, deviation, states_input=bool(pixels))


def needs_preprocessor(folder: Path) -> bool:
    """Tells whether the model is transformers', which keeps the input statistics in a second file."""
    return _read(folder / "config.json").get("model_type") == "vit"


def _read(path: Path) -> dict[str, Any]:
    document = json.loads(path.read_bytes()) if path.is_file() else {}
    return document if isinstance(document, dict) else {}
