"""Drawing frames, score maps and plots."""

import io
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from PIL import Image

from listdec_jax.ops.colour import yuv_to_rgb
from listdec_jax.video.frame import Frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def to_rgb(image: Frame | np.ndarray) -> np.ndarray:
    """Lost regions come out green."""
    return np.asarray(yuv_to_rgb(image.planes)) if isinstance(image, Frame) else image


def heat_maps(grids: list[np.ndarray], height: int, width: int) -> list[np.ndarray]:
    """RGB pictures on one shared scale, from dark (lowest score) to yellow (highest)."""
    low, span = np.min(grids), np.ptp(grids) or 1
    colours = (colormaps["viridis"]((np.asarray(grid) - low) / span, bytes=True)[..., :3] for grid in grids)
    return [np.asarray(Image.fromarray(c).resize((width, height), Image.Resampling.NEAREST)) for c in colours]


def figure_png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()
