"""The shipped MANIQA, which needs its backbone from the Hub."""

import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.training.tasks import make_task
from listdec_jax.weights.saved import load_model
from listdec_jax.weights.shipped import SHIPPED
from tests.support import flipped, stream_of


def test_it_is_small_and_says_what_it_needs(refused, frames, tmp_path, monkeypatch):
    assert sum(file.stat().st_size for file in SHIPPED["maniqa-cpu"].iterdir()) < 8e6
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "empty"))
    Image.fromarray(ld.to_rgb(frames[0])).save(tmp_path / "a.png")
    error = refused("rank", tmp_path / "a.png", "--model=maniqa-cpu")
    assert "google/vit-base-patch16-224" in error and "--download" in error


@pytest.mark.slow
def test_it_chooses_the_intact_frame_and_starts_a_training(pictures):
    versions = [*(flipped(pictures[0], position) for position in (0.2, 0.3, 0.5)), pictures[0]]
    scorer = ld.load_scorer("maniqa-cpu", download=True)
    assert scorer.score([ld.decode_frame(stream_of([version]), 0) for version in versions]).argmax() == 3

    config = ld.load_config("maniqa_cpu", {"train.init": "maniqa-cpu"})
    start = make_task(config).initial_params(config)
    _, shipped = load_model(SHIPPED["maniqa-cpu"])
    assert np.array_equal(start["head"]["score_out"]["kernel"], shipped["head"]["score_out"]["kernel"])
