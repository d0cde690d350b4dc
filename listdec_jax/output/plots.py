"""Turning score maps and Matplotlib figures into pictures."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from PIL import Image

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_FORMATS = ("png", "pdf", "svg", "eps", "ps", "jpg", "jpeg", "tif", "tiff", "webp")
DPI = 100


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


def figure_format(path: str | os.PathLike[str]) -> str:
    """Returns the format that a file's ending names. Any other name, such as "qp37.5", gets a PNG."""
    ending = Path(path).suffix.lower().removeprefix(".")
    return ending if ending in FIGURE_FORMATS else "png"


def rendered(figure: "Figure", name: str | os.PathLike[str] = "") -> bytes:
    """Gives a figure as the bytes of a file of this name. A PNG does not name Matplotlib's version."""
    file_format, buffer = figure_format(name), io.BytesIO()
    options: dict[str, Any] = {"metadata": {"Software": None}} if file_format == "png" else {}
    figure.savefig(buffer, format=file_format, dpi=DPI, **options)
    return buffer.getvalue()
