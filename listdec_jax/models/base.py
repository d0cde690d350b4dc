"""The interface between a network and the code that trains it, scores with it and loads its weights."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self

import flax.linen as nn
import jax
import jax.numpy as jnp

from listdec_jax.ops.colour import Planes, dctt, yuv_to_rgb
from listdec_jax.video.grid import PATCH

Params = dict[str, Any]
InputKind = Literal["window", "frame", "pair"]
DEVICES = "batch"  # pmap's name for the axis of the devices that train

# Flax's own two fields, and three that are chosen anew for each device.
_UNSAVED_FIELDS = ("parent", "name", "dtype", "remat", "fused_attention")


class Previous(NamedTuple):
    """What a window network sees of the previous frame, if it asks for it."""

    pixels: jax.Array  # (N, S, S, C) uint8, where S is the window and its margin on both sides
    exists: jax.Array  # (N,) booleans, which are false for an intra frame


class Model(nn.Module):
    """A network that can be trained, saved and used as a scorer.

    Every model has a field `window`, the side in pixels of the crops that it is trained on.

    Attributes:
      input_kind: What the network looks at. This selects its scorer (scoring/load.py), and its batches
        and loss (training/tasks). A "window" network gives one score for a window. A "frame" network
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
    gets (N,) random keys. A subclass that sets `previous_margin` gets a `Previous` as well.

    Attributes:
      dctt: Whether lost pixels are replaced by the DCTT pattern (Zhang et al. 2024).
      window: The side of a window, in pixels.
      stride: The distance between the windows of a frame that is scored.
      window_offset: The pixels by which the windows lie up and left of the codec's grid.
      previous_margin: The pixels by which the previous frame's window is larger on each side. None if the
        network does not look at that frame.
    """

    dctt: bool = True
    window: int = 64
    stride: int = 32
    # Keyword-only, so that the fields of subclasses keep their places.
    window_offset: int = dataclasses.field(default=0, kw_only=True)
    previous_margin: int | None = dataclasses.field(default=None, kw_only=True)

    input_kind: ClassVar[InputKind] = "window"
    # The windows that each device scores at once.
    cpu_batch: ClassVar[int] = 32
    accelerator_batch: ClassVar[int] = 512

    @nn.nowrap
    def from_planes(self, planes: Planes) -> jax.Array:
        """Converts Y, U and V planes to the network's channels, without DCTT."""
        return yuv_to_rgb(planes)

    @nn.nowrap
    def from_rgb(self, rgb: jax.Array) -> jax.Array:
        """Converts (..., 3) uint8 RGB to the network's channels. Pixels that have those stay as they are."""
        return rgb

    @nn.nowrap
    def pixels_of(self, image: Sequence[Any]) -> jax.Array:
        """Gives the pixels that the network scores, for three planes or for one RGB array."""
        if len(image) == 1:
            return self.from_rgb(image[0])
        y, u, v = image
        pixels = self.from_planes((y, u, v))
        return dctt((y, u, v), pixels) if self.dctt else pixels

    @nn.nowrap
    def score_versions(
        self,
        params: Params,
        versions: Sequence[jax.Array],
        previous: Previous | None = None,
        keys: jax.Array | None = None,
    ) -> tuple[jax.Array, Params]:
        """Scores V versions of the same N windows, such as the candidates' and the intact frames'.

        Args:
          params: The parameters.
          versions: The pixels of each version. All go through the network in one batch.
          previous: What all versions share of the previous frame.
          keys: In training, (N,) random keys. The versions of a window get one dropout mask.

        Returns:
          (V, N) scores, and the parameters that changed on the way, such as BatchNorm's averages.
        """
        keys, previous = jax.tree.map(lambda one: jnp.concatenate([one] * len(versions)), (keys, previous))
        further = [previous] if previous else []
        scores = self.apply({"params": params}, jnp.concatenate(versions), keys, *further)
        return scores.reshape(len(versions), -1), {}

    @nn.nowrap
    def initial_params(self, key: jax.Array) -> Params:
        pixels, previous = jax.eval_shape(self.blank_input)
        further = [previous] if previous else []
        return dict(self.lazy_init(key, pixels, None, *further)["params"])

    @nn.nowrap
    def blank_input(self) -> tuple[jax.Array, Previous | None]:
        """Makes a batch of one black window, from which the shapes of the parameters follow."""

        def black(side: int) -> jax.Array:
            return self.from_rgb(jnp.zeros((1, side, side, 3), jnp.uint8))

        if self.previous_margin is None:
            return black(self.window), None
        return black(self.window), Previous(black(self.window + 2 * self.previous_margin), jnp.ones(1, bool))


class FrameModel(Model):
    """A fully convolutional network, which maps the damage in a frame of any size.

    It is called with the uint8 Y, U and V planes of N frames, and those of the frames before them or None.
    It returns (N, H / k, W / k) logits of damage. A frame's score is minus its mean `damage`.

    Attributes:
      multiple: What the sides of its frames are multiples of.
      reach: No pixel farther than this from a block affects its logits. If it is None, a scorer measures it.
      trains_at_onset: Whether its training crops lie mostly where the damage begins.
      suspects: Whether `score_versions` also gives a map of suspicion, by which candidates are compared.
    """

    input_kind: ClassVar[InputKind] = "frame"
    multiple: ClassVar[int] = PATCH
    reach: ClassVar[int | None] = None
    trains_at_onset: ClassVar[bool] = True
    suspects: ClassVar[bool] = False

    @property
    def sees_previous(self) -> bool:
        return True

    @nn.nowrap
    def score_versions(
        self,
        params: Params,
        versions: Sequence[Planes],
        previous: Planes | None = None,
        keys: jax.Array | None = None,
    ) -> tuple[jax.Array, Params]:
        """Maps V versions of the same N frames, as `WindowModel.score_versions` scores windows."""
        maps = [self.apply({"params": params}, planes, previous, keys is not None) for planes in versions]
        return jnp.stack(maps), {}


def damage(logits: jax.Array) -> jax.Array:
    """Turns logits into damage. It is never negative, so that no block can make up for damage elsewhere."""
    return nn.softplus(logits)
