"""Finds the blocks in which two frames differ, and sorts patches into the order in which they are coded."""

import functools

import numpy as np

from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import CTU, PATCH

_SAMPLING_STEP = 4  # in pixels, down and across: a difference is estimated from one pixel in 16
_PLANE_STEPS = (_SAMPLING_STEP, _SAMPLING_STEP // 2, _SAMPLING_STEP // 2)  # the same, in Y, U and V


def block_differences(first: Frame, second: Frame, size: int) -> np.ndarray:
    """Returns (H / size, W / size): how much two frames differ in each square block of side `size`.

    A block in which they are equal gets 0. Any other gets 1, plus an estimate of its mean absolute
    difference summed over the planes. `size` and the frames' sides must be multiples of 16.
    """
    sampled = (
        np.abs(ours[1::step, 1::step].astype(np.int16) - theirs[1::step, 1::step])
        for ours, theirs, step in zip(first.planes, second.planes, _PLANE_STEPS)
    )
    differences = functools.reduce(np.add, sampled)
    samples_per_side = size // _SAMPLING_STEP
    # Rows are summed first, and columns then.
    block_rows = differences.reshape(-1, samples_per_side, differences.shape[1]).sum(1, np.int32)
    block_sums = block_rows.reshape(len(block_rows), -1, samples_per_side).sum(2)
    return _differing_blocks(first, second, size) * (1 + block_sums / samples_per_side**2)


def in_coding_order(patches: np.ndarray, side: int = PATCH) -> np.ndarray:
    """Sorts (N, 2) rows and columns of patches by the raster order of the CTUs that hold them."""
    ctu_rows, ctu_columns = (patches * side // CTU).T
    return patches[np.lexsort((ctu_columns, ctu_rows))]


def _differing_blocks(first: Frame, second: Frame, size: int) -> np.ndarray:
    """Returns a (H / size, W / size) mask of the blocks in which any sample differs."""
    rows, columns = (side // size for side in first.shape)
    differing = np.zeros((rows, columns), bool)
    for planes in zip(first.planes, second.planes):
        ours, theirs = (np.ascontiguousarray(plane).view(np.uint64) for plane in planes)  # 8 pixels at once
        block_rows = (ours != theirs).reshape(rows, -1, ours.shape[1]).any(1)
        differing |= block_rows.reshape(rows, columns, -1).any(2)
    return differing
