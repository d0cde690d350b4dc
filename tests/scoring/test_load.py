"""Every built-in scorer, loaded by its name."""

import importlib.util
from types import SimpleNamespace

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.scoring.batching import BatchRunner, settled
from listdec_jax.scoring.load import model_folder
from tests.support import flipped, stream_of


def scorer(name):
    if name in ("piqe", "brisque") and not importlib.util.find_spec("pypiqe"):
        pytest.skip("needs the classic extra")
    return ld.load_scorer(name)


# NIQE's is from scikit-video's own code; the others are from their libraries, called directly.
@pytest.mark.parametrize(("name", "expected"), [("niqe", 22.176), ("piqe", 79.156), ("brisque", 60.692)])
def test_classic_metrics_against_their_references(name, expected):
    frame = next(ld.read_frames(ld.sample_clip("bikes")))
    assert scorer(name).score([frame, ld.to_rgb(frame)]) == pytest.approx([-expected] * 2, abs=0.05)


@pytest.mark.parametrize("name", ["default", "niqe", "piqe", "brisque", "monitor", "random", "first"])
def test_flat_lost_and_tiny_frames_get_finite_scores(name, frames):
    half_lost = frames[0].crop(0, 0, 50, 70)
    half_lost = ld.Frame(
        *(plane * (np.arange(len(plane))[:, None] < len(plane) // 2) for plane in half_lost.planes)
    )
    odd_ones = [ld.Frame.blank(50, 70), half_lost, np.full((50, 70, 3), 77, np.uint8)]
    assert np.isfinite(scorer(name).score(odd_ones)).all()
    assert np.isfinite(scorer(name).score([frames[0].crop(0, 0, 3, 5)])).all()


def test_the_papers_cnn_ships_and_tells_gross_damage(pictures):
    assert (model_folder("paper-cnn") / "weights.safetensors").stat().length < 3e6
    versions = [*(flipped(pictures[0], position) for position in (0.2, 0.3, 0.5)), pictures[0]]
    cnn = ld.load_scorer("paper-cnn")
    assert (
        cnn.stride == 32 and cnn.score([ld.decode_frame(stream_of([v]), 0) for v in versions]).argmax() == 3
    )


@pytest.mark.parametrize(
    ("platform", "capability", "expected"),
    [
        ("cpu", None, "float32"),
        ("gpu", "7.5", "float16"),
        ("gpu", "9.0", "bfloat16"),
        ("tpu", None, "bfloat16"),
    ],
)
def test_auto_is_the_fastest_precision_of_the_device(platform, capability, expected):
    device = SimpleNamespace(platform=platform, compute_capability=capability)
    assert settled("auto", device) == expected and settled("float32", device) == "float32"


def test_an_overflow_in_float16_is_an_error_and_no_score():
    runner = BatchRunner(lambda _, batch: batch[0].astype("float16") ** 3, {}, 1, "float16", identity="")
    assert runner.run([(np.uint8(4),)]).tolist() == [64]
    with pytest.raises(ld.InputError, match="precision float32"):
        runner.run([(np.uint8(200),)])
