"""What, besides the builder config and the clips, decides a dataset's content."""

import re
from dataclasses import dataclass
from typing import Any

from listdec_jax.config.defaults import FLIP_MODES
from listdec_jax.errors import InputError
from listdec_jax.plugins import is_users

SPLITS = ("train", "validation", "test")


@dataclass(frozen=True)
class Settings:
    size: str = ""  # of raw YUV, if not in the file names
    crop: str = ""  # keeps at most WIDTHxHEIGHT, from the top left or the centre
    flips: Any = "paper"  # or a user's function, which docs/extending.md describes
    candidates: int = 10  # wrong ones in a list, unless the flips are the paper's ten
    lists_per_clip: int = 1
    views: int = 0  # random small views of each clip, in place of the clip itself
    codec: str = "hevc"
    seed: int = 0
    splits: tuple[str, ...] = SPLITS
    skip: tuple[str, ...] = ()  # clips to leave out, by file name or by path within the sources
    view_size: str = ""  # WIDTHxHEIGHT of the views; empty for sizes near CIF, or 128x128 with resync flips
    generated: int = 0  # clips of text, screens, animation, dead leaves and patterns for the train split
    centre: bool = False  # whether `crop` keeps the centre, as the paper's authors do
    fresh_starts: bool = False  # whether each list has an IDR picture of its own, as in the paper

    def __post_init__(self) -> None:
        for name in ("size", "crop", "view_size"):
            if not re.fullmatch(r"([1-9]\d*x[1-9]\d*)?", getattr(self, name)):
                raise InputError(f"{name} must read WIDTHxHEIGHT, not {getattr(self, name)!r}")
        if self.flips not in FLIP_MODES and not is_users(self.flips):
            raise InputError(
                f"flips must be one of {', '.join(FLIP_MODES)}, or FILE.py:NAME, not {self.flips!r}"
            )
        if isinstance(self.skip, str):
            raise InputError(f"skip takes a list of names, such as [{self.skip!r}]")
        if self.fresh_starts and self.views:
            raise InputError("fresh_starts is for whole clips; each of the views starts afresh already")
        if self.flips == "resync" and not (self.views and self.codec == "hevc"):
            raise InputError("resync flips need views, and the codec hevc")
        if not 0 <= self.generated <= 10_000:
            raise InputError(f"generated must be from 0 to 10,000 clips, not {self.generated}")
        if not 1 <= self.candidates <= 100 or self.lists_per_clip < 1:
            raise InputError("a list takes 1 to 100 wrong candidates, and a clip gives at least one list")
