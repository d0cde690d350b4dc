"""Defines `Settings`: all that decides a dataset's content, besides its config and its clips."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from listdec_jax.config.defaults import flip_positions
from listdec_jax.config.schema import FLIP_MODES
from listdec_jax.errors import InputError
from listdec_jax.user_code import is_users
from listdec_jax.video.frame import parse_size
from listdec_jax.video.raw.names import named_format

SPLITS = ("train", "validation", "test")
MOST_CANDIDATES = 100
_MOST_GENERATED = 10_000


@dataclass(frozen=True)
class Settings:
    """Says how the clips of a dataset are chosen, cut, coded and damaged.

    Args:
      size: WIDTHxHEIGHT of raw YUV, if the file names do not give it.
      crop: Keeps at most WIDTHxHEIGHT of each frame, from the top left or the centre.
      flips: The name of a way to damage packets; the positions of the wrong bits, as shares of the packet;
        or a user's function, which docs/extending.md describes.
      candidates: The number of wrong candidates in a list, unless the flips are at fixed positions.
      lists_per_clip: How many frames of each clip are damaged. A short clip gives fewer.
      views: If not 0, this many small random views replace each clip.
      codec: "hevc" or "h264". With "both", half of the views have each.
      seed: The seed of the splits, the views and the random flips.
      splits: The splits to build.
      skip: Clips to leave out, by file name or by path within the sources.
      view_size: WIDTHxHEIGHT of the views. If empty, they are near CIF, or 128x128 if mixed or resync.
      generated: The number of synthetic clips that join the train split.
      centre: Whether `crop` keeps the centre, as the paper's authors do.
      fresh_starts: Whether each list has an IDR picture of its own, as in the paper.
      pixel_format: FFmpeg's name for that of raw YUV, such as "nv12", if the file names do not give it.
      old_split: Whether a folder is split as earlier releases split it. Only their runs need this.
      rescale: WIDTHxHEIGHT to which every frame is scaled, before any crop.
      flip_options: Further arguments of a user's function for `flips`.

    Raises:
      InputError: If a value is malformed or out of range, or two do not go together.
    """

    size: str = ""
    crop: str = ""
    flips: Any = "paper"
    candidates: int = 10
    lists_per_clip: int = 1
    views: int = 0
    codec: str = "hevc"
    seed: int = 0
    splits: tuple[str, ...] = SPLITS
    skip: tuple[str, ...] = ()
    view_size: str = ""
    generated: int = 0
    centre: bool = False
    fresh_starts: bool = False
    pixel_format: str = ""
    old_split: bool = False
    rescale: str = ""
    flip_options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        for name in ("size", "crop", "view_size", "rescale"):
            value = getattr(self, name)
            if not re.fullmatch(r"([1-9]\d*x[1-9]\d*)?", value):
                raise InputError(f"{name} must read WIDTHxHEIGHT, not {value!r}")
        if self.pixel_format:
            named_format(self.pixel_format)
        if self.rescale:
            parse_size(self.rescale, "rescale")
        if positions := flip_positions(self.flips):
            object.__setattr__(self, "flips", positions)  # so that each way to write them is one dataset
        elif self.flips not in FLIP_MODES and not is_users(self.flips):
            raise InputError(
                f"flips must be one of {', '.join(FLIP_MODES)}, positions such as (0.3, 0.6), "
                f"or FILE.py:NAME, not {self.flips!r}"
            )
        object.__setattr__(self, "flip_options", dict(self.flip_options) if self.flip_options else None)
        if self.flip_options and not is_users(self.flips):
            raise InputError(
                f"flip_options are for a function of your own, and not for the flips {self.flips}"
            )
        try:
            json.dumps(self.flip_options)
        except TypeError as error:
            raise InputError(f"flip_options are recorded as JSON: {error}") from None
        if isinstance(self.skip, str):
            raise InputError(f"skip takes a list of names, such as [{self.skip!r}]")
        if self.fresh_starts and self.views:
            raise InputError("fresh_starts is for whole clips; each of the views starts afresh already")
        if self.codec == "both" and not self.views:
            raise InputError("the codec both needs views, half of which get each")
        if self.flips == "varied" and not self.views:
            raise InputError("varied flips need views")
        if self.flips == "resync" and not (self.views and self.codec == "hevc"):
            raise InputError("resync flips need views, and the codec hevc")
        if not 0 <= self.generated <= _MOST_GENERATED:
            raise InputError(f"generated must be from 0 to {_MOST_GENERATED:,} clips, not {self.generated}")
        if not 1 <= (len(positions) or self.candidates) <= MOST_CANDIDATES or self.lists_per_clip < 1:
            raise InputError(
                f"a list takes 1 to {MOST_CANDIDATES} wrong candidates, and a clip gives at least one list"
            )
