import jax
import numpy as np
import pytest
from scipy import fft

import listdec_jax as ld
from listdec_jax.data.damaged_pairs import cut_damaged_pairs, towards_the_onset
from listdec_jax.models.block_features import fine_spectra
from listdec_jax.scoring.load import model_folder
from listdec_jax.training.tasks import make_task
from listdec_jax.weights.saved import load_model
from tests.data.test_input_pipeline import made_up_list
from tests.support import noise_planes


@pytest.fixture(scope="module")
def referee():
    model, params = load_model(model_folder("referee-v1"))
    return model, params, jax.jit(lambda *frames: model.apply({"params": params}, *frames, method="maps"))


def test_the_first_spectrum_is_scipys_dct_around_a_cells_corner():
    frame = noise_planes(0, 32)
    spectrum = fft.dctn(frame[0][1, 4:12, 8:16].astype(float), norm="ortho")
    rows, columns = np.mgrid[:8, :8]
    scaled = 0.4 * np.sqrt((np.hypot(rows, columns) + 1) / 8) * spectrum
    expected = np.log1p(scaled[rows + columns < 12][1:] ** 2) / 2
    np.testing.assert_allclose(jax.jit(fine_spectra)(frame, frame)[1, 2, 3, :57], expected, atol=1e-3)


def test_pixels_beyond_its_reach_do_not_count(referee):
    model, _, maps = referee
    frame, other = noise_planes(0, 112), noise_planes(1, 112)
    for plane, source, step in zip(other, frame, (1, 2, 2)):
        near = slice((48 - model.reach) // step, (64 + model.reach) // step)
        plane[:, near, near] = source[:, near, near]
    change = np.abs(maps(frame, frame) - maps(other, other))
    assert change[:, 6:8, 6:8].max() < 1e-5 < 1e-2 < change[:, 6:8, 11].max()


def test_a_small_crop_always_holds_damage_and_the_loss_teaches_both_maps(referee):
    batch = cut_damaged_pairs(
        made_up_list(2, 96, 160, 2), np.random.default_rng(0), 64, 32, towards_the_onset
    )
    assert (batch["candidate"][0] != batch["intact"][0]).any((1, 2)).all()

    task, params = make_task(ld.load_config("referee")), referee[1]

    def loss(last_layer):
        return task.loss(params | {"logits": last_layer}, batch, False)["loss"]

    assert np.abs(jax.jit(jax.grad(loss))(params["logits"])["kernel"]).max(0).min() > 1e-6


def test_a_large_frames_winner_gets_about_its_own_score():
    scorer = ld.load_scorer("referee-v1")
    frame = next(ld.read_frames(ld.sample_clip("bigbuckbunny"))).crop(0, 0, 330, 500)
    half_lost, lost = (ld.Frame(*map(np.copy, frame.planes)) for _ in range(2))
    for half, whole in zip(half_lost.planes, lost.planes):
        half[len(half) // 2 :] = whole[:] = 0
    maps = scorer.score_maps([lost, half_lost])
    (alone,) = scorer.score_maps([half_lost])
    assert maps[1].shape == alone.shape == (21, 32) and maps[0].mean() < maps[1].mean()
    assert maps[1].mean() == pytest.approx(alone.mean(), rel=0.2)
