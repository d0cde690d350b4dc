"""Scoring with the compact net: overlapping tiles give exactly the map of the whole frame."""

import itertools
from typing import Any

import jax
import numpy as np

from listdec_jax.compiled_code import identity_of
from listdec_jax.models.base import Params
from listdec_jax.models.compact import REACH, Compact, damage
from listdec_jax.ops.patches import starts
from listdec_jax.scoring.base import Image, Scorer, as_frame
from listdec_jax.scoring.batching import DistinctWindows, Network
from listdec_jax.video.grid import BLOCK
from listdec_jax.video.windows import padded

LARGEST_TILE = (544, 544)  # smaller tiles overlap more, and larger ones leave a CPU's cache


def tile_network(model: Compact) -> Network:
    """A tile is a frame's three planes, then those of the frame before, if any."""
    return lambda params, tile: -damage(model.apply({"params": params}, tile[:3], tile[3:] or None))


def tile_batch(device: Any) -> int:
    return 1 if device.platform == "cpu" else 16


class TileScorer(Scorer):
    """A score is minus the mean damage. A tile that candidates share is computed once."""

    def __init__(self, model: Compact, params: Params, precision: str = "float32") -> None:
        batch = tile_batch(jax.local_devices()[0])
        identity = identity_of(model, "tiles")
        self._run = DistinctWindows(tile_network(model), params, batch, precision, identity, small=True)

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        whole_blocks = [padded(as_frame(frame), BLOCK) for frame in frames]
        shape = whole_blocks[0].shape
        before = None if previous is None else padded(as_frame(previous), BLOCK)
        context = [before] if before else []
        (height, tops), (width, lefts) = map(_cover, shape, LARGEST_TILE)
        places = list(itertools.product(tops, lefts))
        pixels = [
            tuple(plane for f in (frame, *context) for plane in f.crop(top, left, height, width).planes)
            for frame in whole_blocks
            for top, left in places
        ]
        # One frame shares its tiles with no other, so to hash them would be wasted time.
        tiles = self._run(pixels) if len(frames) > 1 else self._run.run(pixels)
        tiles = tiles.reshape(len(frames), len(places), height // BLOCK, width // BLOCK)

        maps = np.empty((len(frames), shape[0] // BLOCK, shape[1] // BLOCK), np.float32)
        for i, (top, left) in enumerate(places):
            # A tile's inner edges lack context: it skips those behind it, and later tiles cover those ahead.
            down, across = (REACH // BLOCK * (start > 0) for start in (top, left))
            rows = slice(top // BLOCK + down, (top + height) // BLOCK)
            maps[:, rows, left // BLOCK + across : (left + width) // BLOCK] = tiles[:, i, down:, across:]
        return list(maps)


def _cover(length: int, largest: int) -> tuple[int, list[int]]:
    """The smallest size, and the offsets, of the fewest tiles that cover a side."""
    if length <= largest:
        return length, [0]
    overlap = 2 * REACH
    count = len(starts(length, largest, largest - overlap))
    size = -(-(length + (count - 1) * overlap) // (count * BLOCK)) * BLOCK
    return size, starts(length, size, size - overlap)
