"""The labels of windows."""

import pytest

from listdec_jax.data.labels import patch_fidelity, to_label
from listdec_jax.video.windows import WindowCutter
from tests.support import training_lists


def test_labels_in_the_step_equal_the_stored_ones(config):
    candidate_list = training_lists(config)[0]
    windows = [
        tuple(p[None] for p in WindowCutter(f, 32)(96, 64))
        for f in (candidate_list.frame(2), candidate_list.original)
    ]
    for metric, scale in {"psnr": 50, "ssim": 1}.items():
        config.label.metric = metric
        label = to_label(patch_fidelity(*windows, metric, 32), config.label).item()
        assert label == pytest.approx(candidate_list.column(f"patch_{metric}")[2, 3, 2] / scale, abs=1e-4)
