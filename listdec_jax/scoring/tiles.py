"""Scores with a frame network, in overlapping tiles that give the map of the whole frame."""

import functools
import itertools
import math
from typing import Any

import jax
import numpy as np

from listdec_jax.compilation.cache import identity_of
from listdec_jax.models.base import FrameModel, Params, damage
from listdec_jax.ops.patches import starts
from listdec_jax.scoring.base import Image, Scorer, as_frame
from listdec_jax.scoring.batching import BatchRunner, Network
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK
from listdec_jax.video.windows import padded

LARGEST_TILE = (544, 544)  # smaller tiles overlap more, and larger ones leave a CPU's cache
_TILES_PER_ACCELERATOR_BATCH = 4  # a TPU needs about 150 MB for each
_SMALL_FRAME = 128 * 128  # pixels
_SAMPLED_TILES, _SAMPLED_SIDE = 26, 64  # of an estimated map; they hold a little more than a CIF frame
_TRIAL_SIDE = 320  # of the tiles on which a reach is measured
_REACHES = (32, 64, 96, 128)
_TOLERANCE = 1e-5  # as a share of the largest damage


class TileScorer(Scorer):
    """Gives each 16x16 block minus its damage as its score. A tile that candidates share is computed once.

    A batch holds `small_frames` small frames in place of one tile.
    """

    is_thread_safe = True

    def __init__(
        self, model: FrameModel, params: Params, precision: str = "float32", small_frames: int = 8
    ) -> None:
        self._model = model
        self.sees_previous = model.sees_previous
        tiles = tile_batch(jax.local_devices()[0])
        self._runner, self._runner_of_small = (
            BatchRunner(
                tile_network(model), params, per_device, precision, identity_of(model, "tiles"), small=True
            )
            for per_device in (tiles, tiles * small_frames)
        )

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        multiple = self._model.multiple
        padded_frames = [padded(as_frame(frame), multiple) for frame in frames]
        context = (
            [padded(as_frame(previous), multiple)] if previous is not None and self.sees_previous else []
        )
        height, width = padded_frames[0].shape
        reach = self._reach if height > LARGEST_TILE[0] or width > LARGEST_TILE[1] else None
        tile_height, tops = _cover(height, LARGEST_TILE[0], reach, multiple)
        tile_width, lefts = _cover(width, LARGEST_TILE[1], reach, multiple)
        corners = list(itertools.product(tops, lefts))

        tiles = [
            _tile([frame, *context], top, left, tile_height, tile_width)
            for frame, (top, left) in itertools.product(padded_frames, corners)
        ]
        runner = self._runner_of_small if height * width <= _SMALL_FRAME else self._runner
        # A single frame shares its tiles with no other, so to hash them would be wasted time.
        scores = runner.run_distinct(tiles) if len(frames) > 1 else runner.run(tiles)
        scores = scores.reshape(len(frames), len(corners), tile_height // BLOCK, tile_width // BLOCK)

        maps = np.empty((len(frames), height // BLOCK, width // BLOCK), np.float32)
        for index, (top, left) in enumerate(corners):
            # A tile's edges inside the frame lack context. Those above and to the left are skipped, and
            # later tiles overwrite those below and to the right.
            skipped_rows, skipped_columns = ((reach or 0) // BLOCK if start else 0 for start in (top, left))
            rows = slice(top // BLOCK + skipped_rows, (top + tile_height) // BLOCK)
            columns = slice(left // BLOCK + skipped_columns, (left + tile_width) // BLOCK)
            maps[:, rows, columns] = scores[:, index, skipped_rows:, skipped_columns:]
        block_rows, block_columns = (math.ceil(side / BLOCK) for side in frames[0].shape[:2])
        return list(maps[:, :block_rows, :block_columns])

    def estimated_map(self, frame: Frame, previous: Image | None) -> np.ndarray:
        """Maps a large frame in a few small tiles, evenly spread, and gives every other block their mean."""
        side = _SAMPLED_SIDE
        if math.prod(frame.shape) <= _SAMPLED_TILES * side**2:
            return self.score_maps([frame], previous)[0]
        given = [frame] if previous is None or not self.sees_previous else [frame, as_frame(previous)]
        frames = [padded(one, BLOCK, side) for one in given]
        corners = list(itertools.product(*(starts(length, side, side) for length in frames[0].shape)))
        chosen = [corners[index] for index in np.linspace(0, len(corners) - 1, _SAMPLED_TILES).astype(int)]
        scores = self._runner.run([_tile(frames, top, left, side, side) for top, left in chosen])
        whole = np.full(np.array(frames[0].shape) // BLOCK, scores.mean(), np.float32)
        for (top, left), of_tile in zip(chosen, scores):
            whole[top // BLOCK :, left // BLOCK :][: len(of_tile), : len(of_tile)] = of_tile
        return whole[: math.ceil(frame.shape[0] / BLOCK), : math.ceil(frame.shape[1] / BLOCK)]

    @functools.cached_property
    def _reach(self) -> int | None:
        """Finds how far from their edges two overlapping tiles of noise agree.

        If they never do, the network pools over its whole input, or knows its place in it. It is then given
        whole frames.
        """
        if self._model.reach:
            return self._model.reach
        shift, rng = self._model.multiple, np.random.default_rng(0)
        sides = [(_TRIAL_SIDE + shift) // step for step in (1, 2, 2)]
        noise = [
            Frame(*(rng.integers(100, 140, (side, side), np.uint8) for side in sides))
            for _ in range(1 + self.sees_previous)
        ]
        first, second = self._runner.run(
            [_tile(noise, at, at, _TRIAL_SIDE, _TRIAL_SIDE) for at in (0, shift)]
        )
        moved = shift // BLOCK
        errors = np.abs(first[moved:, moved:] - second[:-moved, :-moved]) / np.abs(first).max()
        for reach in _REACHES:
            inside = slice(reach // BLOCK, -reach // BLOCK)
            if errors[inside, inside].max() < _TOLERANCE:
                return reach
        return None


def tile_network(model: FrameModel) -> Network:
    """Adapts a frame network to flat batches: a frame's three planes, then any of the frame before."""

    def block_scores(params: Params, planes: Any) -> jax.Array:
        cells = -damage(model.apply({"params": params}, planes[:3], planes[3:] or None))
        count, height, width = planes[0].shape
        if (spread := height // cells.shape[1] // BLOCK) > 1:
            cells = cells.repeat(spread, 1).repeat(spread, 2)
        side = cells.shape[1] * BLOCK // height
        return cells.reshape(count, height // BLOCK, side, width // BLOCK, side).mean((2, 4))

    return block_scores


def tile_batch(device: Any) -> int:
    """Returns the number of tiles that the device scores at once."""
    return 1 if device.platform == "cpu" else _TILES_PER_ACCELERATOR_BATCH


def _tile(frames: list[Frame], top: int, left: int, height: int, width: int) -> tuple[np.ndarray, ...]:
    return tuple(plane for frame in frames for plane in frame.crop(top, left, height, width).planes)


def _cover(length: int, largest: int, reach: int | None, multiple: int) -> tuple[int, list[int]]:
    """Covers one side of a frame with the fewest tiles, and returns their smallest size and their offsets."""
    if length <= largest or reach is None:
        return length, [0]
    overlap = 2 * reach
    count = len(starts(length, largest, largest - overlap))
    total_length = length + (count - 1) * overlap
    size = math.ceil(total_length / (count * multiple)) * multiple
    return size, starts(length, size, size - overlap)
