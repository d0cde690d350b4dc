"""A figure that shows one picture before and after its repair."""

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
from listdec_jax.video.read import ignore, read_frames, read_timed

_PICTURES_SEARCHED = 300  # ten seconds at the usual rate; a long video need not be decoded to its end
_FIGURE_INCHES = 9
_PANEL_INCHES = 4.4  # each of the two panels is about this wide
_TITLE_INCHES = 0.4


def before_and_after(capture: PathLike, repaired: PathLike, **options: Any) -> Figure:
    """Draws the picture that the repair changed most, as it was received and as it was repaired.

    `options` are those of `repair_capture` that chose the stream.
    """
    versions = zip(range(_PICTURES_SEARCHED), _as_received(capture, options), read_frames(repaired))
    number, before, after = max(versions, key=lambda version: _luma_difference(*version[1:]))
    height, width = after.shape
    figure = Figure((_FIGURE_INCHES, _TITLE_INCHES + _PANEL_INCHES * height / width), layout="constrained")
    titles = ("as received" if before else "as received: does not decode", "repaired")
    for axes, picture, title in zip(figure.subplots(1, 2), (before, after), titles):
        axes.imshow(to_rgb(picture) if picture else np.zeros((height, width, 3)))
        axes.set_title(f"Frame {number}, {title}")
        axes.axis("off")
    return figure


def _as_received(capture: PathLike, options: dict[str, Any]) -> Iterator[Frame | None]:
    """Yields the capture's pictures without any repair, and then None for ever.

    There may be fewer than after the repair: a wrong bit in a parameter set can leave nothing to decode.
    """
    with tempfile.TemporaryDirectory() as scratch, contextlib.suppress(InputError):
        received = Path(scratch, "received.265")
        report = repair_capture(capture, received, max_errors=0, **options)
        received = received.rename(received.with_suffix(f".{report['codec']}"))
        # It is known to be damaged, and a warning would name a file that the user never sees.
        yield from (frame for frame, _ in read_timed(received, warn=ignore))
    yield from itertools.repeat(None)


def _luma_difference(before: Frame | None, after: Frame) -> float:
    """Returns the mean absolute difference, or 0 if the two cannot be compared."""
    if not before or before.shape != after.shape:
        return 0.0
    return float(np.abs(before.y.astype(np.int16) - after.y).mean())
