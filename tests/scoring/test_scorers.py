import importlib.util

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.candidates.flips import SHORT_LIST_POSITIONS
from listdec_jax.models.compact import damage
from listdec_jax.scoring.load import model_folder
from listdec_jax.video.encode import encode
from listdec_jax.weights.saved import load_model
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


def test_tiles_give_the_map_that_training_computes_for_the_whole_frame():
    previous, frame = (
        f.crop(0, 0, 400, 912) for f, _ in zip(ld.read_frames(ld.sample_clip("bigbuckbunny")), range(2))
    )
    model, params = load_model(model_folder("compact-v1"))
    batches = (tuple(plane[None] for plane in f.planes) for f in (frame, previous))
    whole = model.apply({"params": params}, *batches, training=True)
    np.testing.assert_allclose(
        ld.load_scorer().score_maps([frame], previous)[0], -damage(whole[0]), rtol=1e-3, atol=1e-5
    )


def test_the_shipped_scorer_is_small_and_picks_the_intact_frame(frames):
    """Carphone is not among its training clips."""
    assert (model_folder("default") / "weights.safetensors").stat().length < 3e6
    default, right = ld.load_scorer("default"), []
    for qp in (22, 37):
        pictures = list(encode(frames[:8:2], qp))
        for index, picture in enumerate(pictures):
            versions = [*(flipped(picture, position) for position in SHORT_LIST_POSITIONS), picture]
            decoded = [
                f
                for version in versions
                if (f := ld.decode_frame(stream_of([*pictures[:index], version]), index))
            ]
            previous = ld.decode_frame(stream_of(pictures), index - 1) if index else None
            ways = default.score(decoded, previous), default.score(list(map(ld.to_rgb, decoded)))
            right.append([decoded[scores.argmax()] == decoded[-1] for scores in ways])
    assert np.sum(right, 0).min() >= 6  # of 8 lists; chance gives 2


def test_the_papers_cnn_ships_and_tells_gross_damage(pictures):
    assert (model_folder("paper-cnn") / "weights.safetensors").stat().length < 3e6
    versions = [*(flipped(pictures[0], position) for position in (0.2, 0.3, 0.5)), pictures[0]]
    cnn = ld.load_scorer("paper-cnn")
    assert (
        cnn.stride == 32 and cnn.score([ld.decode_frame(stream_of([v]), 0) for v in versions]).argmax() == 3
    )
