"""Where two frames differ."""

import functools

import numpy as np

from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import CTU, PATCH


def block_differences(first: Frame, second: Frame, size: int) -> np.ndarray:
    """(H / size, W / size): zero where the frames are equal; elsewhere one more than a sampled difference."""
    sampled = (
        np.abs(ours[1::step, 1::step].astype(np.int16) - theirs[1::step, 1::step])
        for ours, theirs, step in zip(first.planes, second.planes, (4, 2, 2))
    )
    differences, side = functools.reduce(np.add, sampled), size // 4
    in_rows = differences.reshape(-1, side, differences.shape[1]).sum(1, np.int32)
    sums = in_rows.reshape(len(in_rows), -1, side).sum(2)
    return _differing(first, second, size) * (1 + sums / side**2)


def _differing(first: Frame, second: Frame, size: int) -> np.ndarray:
    """(H / size, W / size) mask, for sides and a size that are multiples of 16."""
    rows, columns = (side // size for side in first.shape)
    differing = np.zeros((rows, columns), bool)
    for planes in zip(first.planes, second.planes):
        ours, theirs = (np.ascontiguousarray(plane).view(np.uint64) for plane in planes)  # 8 pixels at once
        in_rows = (ours != theirs).reshape(rows, -1, ours.shape[1]).any(1)
        differing |= in_rows.reshape(rows, columns, -1).any(2)
    return differing


def in_coding_order(patches: np.ndarray) -> np.ndarray:
    """(N, 2) rows and columns of patches, sorted by the raster order of the CTUs that hold them."""
    return patches[np.lexsort((patches * PATCH // CTU).T[::-1])]
