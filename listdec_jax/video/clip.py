"""Defines `Clip`, a source video as the datasets and the monitor's simulation read it."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from listdec_jax.output.progress import warn
from listdec_jax.video.frame import Frame
from listdec_jax.video.read import read_timed

warn_once = functools.cache(warn)  # a job opens each clip many times


@dataclass(frozen=True)
class Clip:
    """A clip is a video file, an image or a folder of images, read from `first_frame` on."""

    name: str
    path: Path
    first_frame: int = 0
    bitstream: Path | None = None  # the user's own encoding of it
    halved: bool = False  # whether it is read at half its width and height

    def frames(
        self, size: str = "", pixel_format: str = "", warn: Callable[[str], None] = warn_once
    ) -> Iterator[Frame]:
        """Streams the clip's frames. `size` ("1920x1080") and `pixel_format` ("nv12") are for raw YUV."""
        timed_frames = read_timed(self.path, size, pixel_format, warn)
        frames = (frame for frame, _ in itertools.islice(timed_frames, self.first_frame, None))
        return map(halve, frames) if self.halved else frames


class GeneratedClip(Clip):
    """Stands for a synthetic clip, which each job draws for itself. It has no file."""

    @property
    def kind(self) -> str:
        """Returns which of `generated.KINDS` it is. That name is kept as its path."""
        return self.path.name


def halve(frame: Frame) -> Frame:
    """Averages each 2x2 samples in integers, which gives the same pixels on every machine."""
    height, width = (side - side % 4 for side in frame.shape)  # so that the chroma's sides are even too
    planes = []
    for plane in frame.crop(0, 0, height, width).planes:
        sums_of_two = plane[::2].astype(np.uint16) + plane[1::2]
        sums_of_four = sums_of_two[:, ::2] + sums_of_two[:, 1::2]
        rounded_means = (sums_of_four + 2) // 4
        planes.append(rounded_means.astype(np.uint8))
    return Frame(*planes)
