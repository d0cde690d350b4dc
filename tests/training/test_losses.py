"""The losses of a window network."""

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.config.load import override
from listdec_jax.training.losses import loss_function, window_loss


class Brightness:
    """Stands in for a network: scores a window by its first sample."""

    def from_planes(self, planes):
        return planes[0]

    def apply(self, variables, pixels, keys, mutable):
        return pixels[:, 0, 0] / 255, {}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, 0.5 * (0.8 - 0.2543) ** 2 + 0.5 * 0.25),
        ({"loss.rcpl": False}, (0.8 - 0.2543) ** 2),
        ({"loss.regression": "l1", "loss.weighting": "sum"}, 0.8 - 0.2543 + 0.25),
        ({"loss.rcpl": False, "label.scope": "image"}, (0.8 - 0.6) ** 2),
        ({"loss.rcpl": False, "label.psnr_range": "10,50"}, (0.8 - 0.0678) ** 2),
        ({"loss.rcpl": False, "label.metric": "ssim"}, (0.8 - 0.96) ** 2),
    ],
)
def test_the_loss_by_hand(settings, expected):
    def grey(level):  # 204 and 153 become RGB 219 and 160: 12.71 dB
        return np.full((1, 32, 32), level, np.uint8), *np.full((2, 1, 18, 18), 128, np.uint8)

    override(config := ld.default_config(), settings)
    batch = {
        "candidate": grey(204),
        "intact": grey(153),
        "original": grey(153),
        "image_fidelity": np.array([30.0]),
    }
    metrics = window_loss(Brightness(), loss_function(config.loss), config, {}, batch, False)
    assert metrics["loss"] == pytest.approx(expected, abs=2e-3)
