"""Scores with the compact net, in overlapping tiles that give exactly the map of the whole frame."""

import itertools
import math
from typing import Any

import jax
import numpy as np

from listdec_jax.compilation.cache import identity_of
from listdec_jax.models.base import Params
from listdec_jax.models.compact import REACH, Compact, damage
from listdec_jax.ops.patches import starts
from listdec_jax.scoring.base import Image, Scorer, as_frame
from listdec_jax.scoring.batching import BatchRunner, Network
from listdec_jax.video.grid import BLOCK
from listdec_jax.video.windows import padded

LARGEST_TILE = (544, 544)  # smaller tiles overlap more, and larger ones leave a CPU's cache
_TILES_PER_ACCELERATOR_BATCH = 4  # a TPU needs about 150 MB for each
_SMALL_FRAME = 128 * 128  # pixels
_SMALL_TILES_FOR_ONE = 8  # a batch holds so many small frames in place of one tile


class TileScorer(Scorer):
    """Gives each block minus its damage as its score. A tile that candidates share is computed once."""

    is_thread_safe = True

    def __init__(self, model: Compact, params: Params, precision: str = "float32") -> None:
        tiles = tile_batch(jax.local_devices()[0])
        self._runner, self._runner_of_small = (
            BatchRunner(
                tile_network(model), params, per_device, precision, identity_of(model, "tiles"), small=True
            )
            for per_device in (tiles, tiles * _SMALL_TILES_FOR_ONE)
        )

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        padded_frames = [padded(as_frame(frame), BLOCK) for frame in frames]
        context = [] if previous is None else [padded(as_frame(previous), BLOCK)]
        height, width = padded_frames[0].shape
        tile_height, tops = _cover(height, LARGEST_TILE[0])
        tile_width, lefts = _cover(width, LARGEST_TILE[1])
        corners = list(itertools.product(tops, lefts))

        tiles = []
        for frame, (top, left) in itertools.product(padded_frames, corners):
            crops = [source.crop(top, left, tile_height, tile_width) for source in (frame, *context)]
            tiles.append(tuple(plane for crop in crops for plane in crop.planes))
        runner = self._runner_of_small if height * width <= _SMALL_FRAME else self._runner
        # A single frame shares its tiles with no other, so to hash them would be wasted time.
        scores = runner.run_distinct(tiles) if len(frames) > 1 else runner.run(tiles)
        scores = scores.reshape(len(frames), len(corners), tile_height // BLOCK, tile_width // BLOCK)

        maps = np.empty((len(frames), height // BLOCK, width // BLOCK), np.float32)
        for index, (top, left) in enumerate(corners):
            # A tile's edges inside the frame lack context. Those above and to the left are skipped, and
            # later tiles overwrite those below and to the right.
            skipped_rows = REACH // BLOCK if top else 0
            skipped_columns = REACH // BLOCK if left else 0
            rows = slice(top // BLOCK + skipped_rows, (top + tile_height) // BLOCK)
            columns = slice(left // BLOCK + skipped_columns, (left + tile_width) // BLOCK)
            maps[:, rows, columns] = scores[:, index, skipped_rows:, skipped_columns:]
        return list(maps)


def tile_network(model: Compact) -> Network:
    """Adapts the compact net to flat batches: a frame's three planes, then any of the frame before."""
    return lambda params, planes: -damage(model.apply({"params": params}, planes[:3], planes[3:] or None))


def tile_batch(device: Any) -> int:
    """Returns the number of tiles that the device scores at once."""
    return 1 if device.platform == "cpu" else _TILES_PER_ACCELERATOR_BATCH


def _cover(length: int, largest: int) -> tuple[int, list[int]]:
    """Covers one side of a frame with the fewest tiles, and returns their smallest size and their offsets."""
    if length <= largest:
        return length, [0]
    overlap = 2 * REACH
    count = len(starts(length, largest, largest - overlap))
    total_length = length + (count - 1) * overlap
    size = math.ceil(total_length / (count * BLOCK)) * BLOCK
    return size, starts(length, size, size - overlap)
