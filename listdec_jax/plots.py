"""Turning score maps and Matplotlib figures into pictures."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from PIL import Image

from listdec_jax import files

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


def figure_format(path: files.PathLike) -> str:
    """Returns the format that a file's ending names. Any other name, such as "qp37.5", gets a PNG."""
    ending = Path(path).suffix.lower().removeprefix(".")
    return ending if ending in FIGURE_FORMATS else "png"


def save_figure(path: files.PathLike, figure: "Figure") -> None:
    """Writes a figure in the format that the file's ending names."""
    file_format = figure_format(path)
    if file_format == "png":
        files.write(path, figure_png(figure))
        return
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=DPI)
    files.write(path, buffer.getvalue())


def figure_png(figure: "Figure") -> bytes:
    """Renders a figure as a PNG file that does not name Matplotlib's version."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, metadata={"Software": None})
    return buffer.getvalue()
