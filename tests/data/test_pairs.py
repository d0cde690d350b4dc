import numpy as np
import pytest

from listdec_jax import Frame
from listdec_jax.data.pairs import cut_pairs, difference_weights
from listdec_jax.video.windows import WindowCutter
from tests.support import training_lists

SIZE = 32  # so that windows do not overlap


def grey(height, width):
    return Frame(*(np.full((height // step, width // step), 100, np.uint8) for step in (1, 2, 2)))


def test_a_window_weighs_its_rms_difference_up_to_a_cap_and_little_when_lost():
    candidate = grey(32, 128)
    candidate.y[:, 32:64] += 6
    candidate.y[:, 64:96] += 100
    candidate.y[:, 96:] = 0
    planes = (WindowCutter(frame, SIZE, 0).planes for frame in (candidate, grey(32, 128)))
    luma_share = 32**2 / (32**2 + 2 * 18**2)  # a window's chroma has a margin of one sample
    expected = [0, 6 * luma_share**0.5, 20, 1]
    assert difference_weights(*planes, SIZE)[0] == pytest.approx(expected)


@pytest.mark.parametrize("by_difference", [False, True])
def test_windows_that_are_spaced_by_their_side_lie_on_that_grid(config, by_difference):
    candidate_list = training_lists(config)[0]  # of 200x144
    config.train.update(window_spacing=64, damaged_share=0.5, draw_by_difference=by_difference)
    batch = cut_pairs(candidate_list, np.random.default_rng(0), 200, size=64, offset=0, config=config)
    luma = candidate_list.frame(0).y
    corners = [(top, left) for top in (0, 64, 144 - 64) for left in (0, 64, 128, 200 - 64)]
    on_grid = {luma[top : top + 64, left : left + 64].tobytes() for top, left in corners}
    assert {window.tobytes() for window in batch["intact"][0]} == on_grid
