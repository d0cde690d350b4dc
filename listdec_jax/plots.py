"""Turning score maps and Matplotlib figures into pictures."""

import io
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from PIL import Image

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def heat_maps(grids: list[np.ndarray], height: int, width: int) -> list[np.ndarray]:
    """Draws (rows, columns) score maps as (height, width, 3) uint8 RGB pictures.

    All share one scale, from dark for the lowest score to yellow for the highest.
    """
    lowest = np.min(grids)
    span = np.ptp(grids) or 1
    pictures = []
    for grid in grids:
        rgba = colormaps["viridis"]((np.asarray(grid) - lowest) / span, bytes=True)
        picture = Image.fromarray(rgba[..., :3]).resize((width, height), Image.Resampling.NEAREST)
        pictures.append(np.asarray(picture))
    return pictures


def figure_png(figure: "Figure") -> bytes:
    """Renders a figure as a PNG file that does not name Matplotlib's version."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()
