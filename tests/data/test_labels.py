"""The labels of windows."""

import pytest

from listdec_jax.data.labels import window_labels
from listdec_jax.video.windows import WindowCutter
from tests.support import training_lists


def test_labels_in_the_step_equal_the_stored_ones(config):
    candidate_list = training_lists(config)[0]
    windows = [
        tuple(p[None] for p in WindowCutter(f, 32)(96, 64))
        for f in (candidate_list.frame(2), candidate_list.original)
    ]
    assert window_labels(*windows, config.label) == pytest.approx(
        candidate_list.column("patch_psnr")[2, 3, 2] / 50, abs=1e-4
    )
    config.label.metric = "ssim"
    assert window_labels(*windows, config.label) == pytest.approx(
        candidate_list.column("patch_ssim")[2, 3, 2], abs=1e-4
    )
