"""What the training loop and the scorers need of a network.

The arithmetic that suits a device.
"""

import dataclasses
from typing import Any, ClassVar, TypeVar

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.ops.colour import Planes, yuv_to_rgb

Params = dict[str, Any]


class WindowModel(nn.Module):
    """Called with (N, window, window, C) uint8 pixels and, in training, (N,) keys; gives (N,) scores."""

    dctt: bool = True
    window: int = 64
    stride: int = 32  # between the windows of a frame that is scored
    # Pixels by which the windows lie up and left of the codec's grid. Keyword-only, so that the fields of
    # subclasses keep their places.
    window_offset: int = dataclasses.field(default=0, kw_only=True)

    cpu_batch: ClassVar[int] = 32  # windows scored at once on each device
    accelerator_batch: ClassVar[int] = 512

    @nn.nowrap
    def from_planes(self, planes: Planes) -> jax.Array:
        return yuv_to_rgb(planes, "dctt" if self.dctt else "plain")

    @nn.nowrap
    def from_rgb(self, rgb: jax.Array) -> jax.Array:
        return rgb

    @nn.nowrap
    def initial_params(self, key: jax.Array) -> Params:
        pixels = self.from_rgb(jnp.zeros((1, self.window, self.window, 3), jnp.uint8))
        return dict(self.lazy_init(key, jax.ShapeDtypeStruct(pixels.shape, pixels.dtype))["params"])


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
