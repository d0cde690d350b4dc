"""Checks the motion search against a second implementation of H.264's interpolation."""

import numpy as np
import pytest
from scipy import ndimage

from listdec_jax.ops.motion import search_motion


def h264_samples(plane):
    """Interpolates a plane at some (down, right) quarter-pixel shifts. The letters are H.264's Figure 8-4."""
    taps = [1, -5, 20, 20, -5, 1]
    whole = plane.astype(int)

    def halves(x, axis):
        return ndimage.correlate1d(x, taps, axis, mode="nearest", origin=-1)

    b, h = (np.clip((halves(whole, axis) + 16) >> 5, 0, 255) for axis in (1, 0))
    j = np.clip((halves(halves(whole, 1), 0) + 512) >> 10, 0, 255)
    m = np.roll(h, -1, 1)
    s = np.roll(b, -1, 0)
    pairs = {(0, 0): (whole, whole), (0, 1): (whole, b), (2, 0): (h, h), (2, 2): (j, j), (1, 2): (b, j)}
    pairs |= {(1, 1): (b, h), (1, 3): (b, m), (3, 1): (h, s), (3, 3): (m, s)}
    return {
        fraction: ((first + second + 1) >> 1).astype(np.uint8) for fraction, (first, second) in pairs.items()
    }


@pytest.mark.parametrize("shift", [(0, 0), (-13, 6)])
def test_a_shifted_frame_is_matched_exactly(frames, shift):
    for fraction, shifted in h264_samples(frames[0].y).items():
        vectors, residual = search_motion(np.roll(shifted, np.negative(shift), (0, 1)), frames[0].y)
        right_vector = (np.asarray(vectors) == 4 * np.array(shift) + fraction).all(-1)
        no_residual = ~np.asarray(residual).any((0, 1))
        assert (right_vector & no_residual)[1:-1, 1:-1].mean() > 0.7, fraction


def test_a_flat_frame_does_not_move():
    flat = np.full((144, 176), 90, np.uint8)
    assert not search_motion(flat, flat).vectors.any()
