"""Tests the conversions to a frame."""

import numpy as np

from listdec_jax.video.convert import from_planes, from_rgb
from tests.video.reading import samples


def test_lost_pixels_stay_lost_through_range_conversion():
    planes = [np.zeros((4, 4), np.uint8), *np.zeros((2, 2, 2), np.uint8)]
    planes[1][0] = 128
    assert from_planes(planes, full_range=True).y[:, 0].tolist() == [16, 16, 0, 0]


def test_rgb_by_hand():
    assert samples(from_rgb(np.full((3, 3, 3), (255, 0, 0), np.uint8))) == [[81], [90], [240]]
