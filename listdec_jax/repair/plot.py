"""A picture of what a repair did."""

import contextlib
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from listdec_jax.errors import InputError
from listdec_jax.files import PathLike
from listdec_jax.ops.colour import to_rgb
from listdec_jax.repair.receiver import repair_capture
from listdec_jax.video.frame import Frame
from listdec_jax.video.read import read_frames

_FRAMES = 300  # how far into the video to look


def before_and_after(capture: PathLike, repaired: PathLike, **options: Any) -> Figure:
    """The frame that gained most, decoded as it was received and as it was repaired."""
    pairs = zip(range(_FRAMES), _as_received(capture, options), read_frames(repaired))
    number, before, after = max(pairs, key=lambda pair: _difference(*pair[1:]))
    height, width = after.shape
    figure = Figure((9, 0.4 + 4.4 * height / width), layout="constrained")
    titles = ("as received" if before else "as received: does not decode", "repaired")
    for axes, frame, title in zip(figure.subplots(1, 2), (before, after), titles):
        axes.imshow(to_rgb(frame) if frame else np.zeros((height, width, 3)))
        axes.set_title(f"Frame {number}, {title}")
        axes.axis("off")
    return figure


def _as_received(capture: PathLike, options: dict[str, Any]) -> Iterator[Frame | None]:
    """Then None without end: a hit in a parameter set can leave nothing to decode."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.suppress(InputError):
        report = repair_capture(capture, received := Path(scratch, "received.265"), max_errors=0, **options)
        yield from read_frames(received.rename(received.with_suffix(f".{report['codec']}")))
    yield from itertools.repeat(None)


def _difference(a: Frame | None, b: Frame) -> float:
    return float(np.abs(a.y.astype(np.int16) - b.y).mean()) if a and a.shape == b.shape else 0.0
