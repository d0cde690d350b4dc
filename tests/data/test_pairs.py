import numpy as np
import pytest

from listdec_jax import Frame
from listdec_jax.data.pairs import difference_weights
from listdec_jax.video.windows import WindowCutter

SIZE = 32  # so that windows do not overlap


def grey(height, width):
    return Frame(*(np.full((height // step, width // step), 100, np.uint8) for step in (1, 2, 2)))


def test_a_window_weighs_its_rms_difference_up_to_a_cap_and_little_when_lost():
    candidate = grey(32, 128)
    candidate.y[:, 32:64] += 6
    candidate.y[:, 64:96] += 100
    candidate.y[:, 96:] = 0
    cutters = (WindowCutter(frame, SIZE, 0) for frame in (candidate, grey(32, 128)))
    luma_share = 32**2 / (32**2 + 2 * 18**2)  # a window's chroma has a margin of one sample
    expected = [0, 6 * luma_share**0.5, 20, 1]
    assert difference_weights(*cutters, SIZE)[0] == pytest.approx(expected)
