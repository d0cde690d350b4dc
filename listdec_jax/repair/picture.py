"""A picture of what a repair did."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from listdec_jax.files import PathLike
from listdec_jax.pictures import to_rgb
from listdec_jax.repair.receive import repair_capture
from listdec_jax.video.frame import Frame
from listdec_jax.video.read import read_frames

_FRAMES = 300  # how far into the video to look


def before_and_after(capture: PathLike, repaired: PathLike, port: int | None) -> Figure:
    """The frame that gained most, decoded as it was received and as it was repaired."""
    with tempfile.TemporaryDirectory() as scratch:
        repair_capture(capture, received := Path(scratch, "received.265"), max_errors=0, port=port)
        pairs = zip(range(_FRAMES), read_frames(received), read_frames(repaired))
        number, *frames = max(pairs, key=lambda pair: _difference(*pair[1:]))
    height, width = frames[1].shape
    figure = Figure((9, 0.4 + 4.4 * height / width), layout="constrained")
    for axes, frame, title in zip(figure.subplots(1, 2), frames, ("as received", "repaired")):
        axes.imshow(to_rgb(frame))
        axes.set_title(f"Frame {number}, {title}")
        axes.axis("off")
    return figure


def _difference(a: Frame, b: Frame) -> float:
    return float(np.abs(a.y.astype(np.int16) - b.y).mean()) if a.shape == b.shape else 0.0
