"""Running a net on windows around some patches of a pair of frames, and laying its outputs on their grid."""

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

View = tuple[int, ...]  # the seed of a variant, and the top and left of a window
PairNet = Callable[..., jax.Array]  # of variables, two candidates and the frame before


def view_network(net: PairNet) -> Network:
    """A view is the planes of two candidates, then those of the frame before, if any."""
    return lambda params, view: net({"params": params}, view[:3], view[3:6], view[6:] or None)


class Viewer:
    def __init__(self, net: PairNet, params: Params, size: int, precision: str, identity: str) -> None:
        self._network = DistinctWindows(view_network(net), params, BATCH, precision, identity, small=True)
        self._size = size
        ramp = np.arange(size // BLOCK)
        trust = 1 + 2 * np.minimum(ramp, ramp[::-1])  # a block at an edge lacks context
        self._trust = np.outer(trust, trust)

    def __call__(
        self, frames: Sequence[Frame], patches: np.ndarray, count: int, seen: dict[View, np.ndarray]
    ) -> np.ndarray:
        """Gives each block's mean output, or NaN. Spare ones of the `count` views vary a patch.

        `seen` keeps the outputs for these frames, so that a later call with more views repeats none.
        """
        shape = np.array(frames[0].shape)
        corners = np.clip(patches * PATCH - (self._size - PATCH) // 2, 0, shape - self._size)
        views = [
            (seed, *corner) for seed in _VARIANTS[: count // len(corners)] for corner in corners.tolist()
        ]
        if new := [view for view in dict.fromkeys(views) if view not in seen]:
            seen.update(zip(new, self._outputs(frames, np.array(new))))
        total, weight = np.zeros((2, *shape // BLOCK))
        for view in views:
            grid = seen[view]
            blocks = tuple(slice(start // BLOCK, start // BLOCK + len(grid)) for start in view[1:])
            total[blocks] += self._trust * grid
            weight[blocks] += self._trust
        return total / np.where(weight > 0, weight, np.nan)

    def _outputs(self, frames: Sequence[Frame], views: np.ndarray) -> np.ndarray:
        seeds, corners = views[:, 0], views[:, 1:]
        crops = [self._crops(frame, corners) for frame in frames]
        planes = [plane for crop in crops for plane in (varied(crop, seeds) if seeds.any() else crop)]
        return transposed(self._network.run(list(zip(*planes))), seeds)

    def _crops(self, frame: Frame, corners: np.ndarray) -> list[np.ndarray]:
        crops = (frame.crop(top, left, self._size, self._size).planes for top, left in corners)
        return [np.stack(planes) for planes in zip(*crops)]
