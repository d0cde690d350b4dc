"""The arithmetic that suits a device."""

from typing import Any, TypeVar

import flax.linen as nn

M = TypeVar("M", bound=nn.Module)
_VOLTA, _AMPERE = 7.0, 8.0  # NVIDIA's first with float16 matrix units, and with bfloat16 and fused attention


def for_device(model: M, device: Any) -> M:
    """Settles a `dtype` of "auto" and `fused_attention`, in a model that has those fields."""
    if getattr(model, "dtype", None) == "auto":
        model = model.clone(dtype=fastest_dtype(device))
    if hasattr(model, "fused_attention"):
        model = model.clone(fused_attention=model.dtype != "float32" and _generation(device) >= _AMPERE)
    return model


def fastest_dtype(device: Any) -> str:
    if device.platform == "tpu" or _generation(device) >= _AMPERE:
        return "bfloat16"
    return "float16" if _generation(device) >= _VOLTA else "float32"


def _generation(device: Any) -> float:
    """An NVIDIA GPU's compute capability; 0 for any other device."""
    try:
        return float(device.compute_capability) if device.platform in ("gpu", "cuda") else 0
    except (AttributeError, ValueError):  # AMD's is a name, such as gfx90a
        return 0
