"""The interface between a network and the code that trains it, scores with it and loads its weights."""

import dataclasses
from typing import Any, ClassVar, Literal, Self

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.ops.colour import Planes, yuv_to_rgb

Params = dict[str, Any]
InputKind = Literal["window", "frame", "pair"]

# Flax's own two fields, and three that are chosen anew for each device.
_UNSAVED_FIELDS = ("parent", "name", "dtype", "remat", "fused_attention")


class Model(nn.Module):
    """A network that can be trained, saved and used as a scorer.

    Every model has a field `window`, the side in pixels of the crops that it is trained on.

    Attributes:
      input_kind: What the network looks at. This selects its scorer (scoring/load.py), and its batches
        and loss (training/task.py). A "window" network gives one score for a window. A "frame" network
        gives a damage logit for each block of a frame. A "pair" network compares two frames block by block.
      has_backbone: Whether its parameters hold a ViT under "vit", for which pretrained weights can be fitted.
      is_backbone: Whether it is itself that ViT. Only `ViT` is, and it cannot score.
    """

    input_kind: ClassVar[InputKind]
    has_backbone: ClassVar[bool] = False
    is_backbone: ClassVar[bool] = False

    @nn.nowrap
    def initial_params(self, key: jax.Array) -> Params:
        """Draws the parameters with which a training starts."""
        raise NotImplementedError

    @nn.nowrap
    def for_scoring(self, device: Any, precision: str) -> Self:
        """Returns the model as it should be set up to score on `device` in this precision."""
        return self

    @nn.nowrap
    def saved_class(self) -> type:
        """Returns the class that `model.json` names."""
        return type(self)

    @nn.nowrap
    def saved_settings(self) -> dict[str, Any]:
        """Returns the settings that `model.json` stores, from which the model is built again."""
        names = [field.name for field in dataclasses.fields(self) if field.name not in _UNSAVED_FIELDS]
        return {name: getattr(self, name) for name in names}


class WindowModel(Model):
    """A network that gives one score for each square window of a frame.

    It is called with (N, window, window, C) uint8 pixels, and returns (N,) scores. In training it also
    gets (N,) random keys.

    Attributes:
      dctt: Whether lost pixels are replaced by the DCTT pattern (Zhang et al. 2024).
      window: The side of a window, in pixels.
      stride: The distance between the windows of a frame that is scored.
      window_offset: The pixels by which the windows lie up and left of the codec's grid.
    """

    dctt: bool = True
    window: int = 64
    stride: int = 32
    # Keyword-only, so that the fields of subclasses keep their places.
    window_offset: int = dataclasses.field(default=0, kw_only=True)

    input_kind: ClassVar[InputKind] = "window"
    # The windows that each device scores at once.
    cpu_batch: ClassVar[int] = 32
    accelerator_batch: ClassVar[int] = 512

    @nn.nowrap
    def from_planes(self, planes: Planes) -> jax.Array:
        """Converts Y, U and V planes to the pixels that the network takes."""
        return yuv_to_rgb(planes, "dctt" if self.dctt else "plain")

    @nn.nowrap
    def from_rgb(self, rgb: jax.Array) -> jax.Array:
        """Converts (..., 3) uint8 RGB to the pixels that the network takes."""
        return rgb

    @nn.nowrap
    def initial_params(self, key: jax.Array) -> Params:
        pixels = self.from_rgb(jnp.zeros((1, self.window, self.window, 3), jnp.uint8))
        return dict(self.lazy_init(key, jax.ShapeDtypeStruct(pixels.shape, pixels.dtype))["params"])
