"""Running a net on windows around some patches of a pair of frames, and laying its outputs on their grid."""

import itertools
from collections.abc import Callable, Sequence

import jax
import numpy as np

from listdec_jax.models.base import Params
from listdec_jax.models.compact import BLOCK
from listdec_jax.ops.symmetries import transposed, varied
from listdec_jax.scoring.distinct import DistinctWindows, Network
from listdec_jax.video.differences import PATCH
from listdec_jax.video.frame import Frame

BATCH = 8
_VARIANTS = (0, 31, 13, 18, 7, 24, 10, 21)  # seeds of `varied`, each symmetry in half of them

PairNet = Callable[..., jax.Array]  # of variables, two candidates and the frame before


def view_network(net: PairNet) -> Network:
    """A view is the planes of two candidates, then those of the frame before, if any."""
    return lambda params, view: net({"params": params}, view[:3], view[3:6], view[6:] or None)


class Viewer:
    def __init__(self, net: PairNet, params: Params, size: int, precision: str) -> None:
        self._run = DistinctWindows(view_network(net), params, BATCH, precision, small=True)
        self._size = size
        ramp = np.arange(size // BLOCK)
        trust = 1 + 2 * np.minimum(ramp, ramp[::-1])  # a block at an edge lacks context
        self._trust = np.outer(trust, trust)

    def __call__(self, frames: Sequence[Frame], patches: np.ndarray, count: int) -> np.ndarray:
        """Each block's mean output, or NaN. Of the `count` views, spare ones show a patch again, varied."""
        shape = np.array(frames[0].shape)
        corners = np.clip(patches * PATCH - (self._size - PATCH) // 2, 0, shape - self._size)
        seeds, places = map(np.array, zip(*itertools.product(_VARIANTS[: count // len(corners)], corners)))
        planes = [plane for frame in frames for plane in varied(self._crops(frame, places), seeds)]
        grids = transposed(self._run(zip(*planes)), seeds)
        total, weight = np.zeros((2, *shape // BLOCK))
        for corner, grid in zip(places, grids):
            blocks = tuple(slice(start, start + len(grid)) for start in corner // BLOCK)
            total[blocks] += self._trust * grid
            weight[blocks] += self._trust
        return total / np.where(weight > 0, weight, np.nan)

    def _crops(self, frame: Frame, corners: np.ndarray) -> list[np.ndarray]:
        crops = (frame.crop(top, left, self._size, self._size).planes for top, left in corners)
        return [np.stack(planes) for planes in zip(*crops)]
