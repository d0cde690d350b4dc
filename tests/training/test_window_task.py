"""The paper's method, as training/tasks/window.py computes it."""

import jax
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.config.load import override
from listdec_jax.config.schema import MODELS
from listdec_jax.experiment.job import train
from listdec_jax.scoring.windows import WindowScorer
from listdec_jax.training.tasks import make_task, window

NEW_NETWORK = """
import flax.linen as nn
from listdec_jax.models.base import WindowModel

class Linear(WindowModel):
    gain: float = 1.0

    @nn.compact
    def __call__(self, pixels, keys=None):
        return self.gain * nn.Dense(1)(pixels.mean((1, 2)) / 255)[:, 0]
"""


class Brightness:
    """Stands in for a network: scores a window by its first sample."""

    window = 32
    dctt = False

    def from_planes(self, planes):
        return planes[0]

    def score_versions(self, params, versions, previous, keys):
        return np.stack(versions)[:, :, 0, 0] / 255, {}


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
    metrics = window.loss(Brightness(), config, None, {}, batch, False)
    assert metrics["loss"] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("settings", [{}, {"dctt": False}, {"cnn.channels": "y"}])
def test_training_shows_lost_pixels_as_scoring_does(config, frames, settings):
    override(config, settings)
    task = make_task(config)
    params = task.initial_params(config)
    frame = ld.Frame(*(plane.copy() for plane in frames[0].crop(0, 0, 32, 32).planes))
    for plane in frame.planes:
        plane[len(plane) // 2 :] = 0
    planes = tuple(plane[None] for plane in frame.planes)
    batch = dict.fromkeys(("candidate", "intact", "original"), planes)
    (scored,) = WindowScorer(task.model, params).score([frame])
    assert jax.jit(task.loss, static_argnums=2)(params, batch, False)["score"] == pytest.approx(
        scored, rel=1e-4
    )


def test_an_error_in_our_own_loss_keeps_its_traceback(config, monkeypatch):
    monkeypatch.setattr(window, "rcpl", lambda *_: typo)  # noqa: F821
    with pytest.raises(NameError) as raised:
        make_task(config).check()
    assert any(entry.path.name == "window.py" for entry in raised.traceback)


def test_a_new_network_is_one_class_and_one_entry(config, monkeypatch, tmp_path):
    (tmp_path / "new_network.py").write_text(NEW_NETWORK)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(MODELS, "linear", "new_network:Linear")
    override(config, {"model": "linear", "model_options.gain": "2.0", "train.steps": 2})
    train(config, tmp_path / "run")
    assert ld.load_scorer(tmp_path / "run").model.gain == 2
