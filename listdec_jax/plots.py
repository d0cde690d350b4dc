"""Drawing frames, score maps and plots."""

import io
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from PIL import Image

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def heat_maps(grids: list[np.ndarray], height: int, width: int) -> list[np.ndarray]:
    """RGB pictures on one shared scale, from dark (lowest score) to yellow (highest)."""
    low, span = np.min(grids), np.ptp(grids) or 1
    colours = (colormaps["viridis"]((np.asarray(grid) - low) / span, bytes=True)[..., :3] for grid in grids)
    return [np.asarray(Image.fromarray(c).resize((width, height), Image.Resampling.NEAREST)) for c in colours]


def figure_png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()
