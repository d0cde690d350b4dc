"""Checks the monitor's equations by hand, and then the whole monitor on a video with a known loss."""

import csv
import itertools
import json

import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264
from listdec_jax.monitor.features import Observer, spatial_residual
from listdec_jax.monitor.map_labels import TABLE_III, interactions, likelihoods, map_labels
from listdec_jax.monitor.network import along_motion
from listdec_jax.video.encode import encode
from tests.monitor.observations import inter_observation
from tests.support import played, stream_of, write_y4m

# features


def test_interpolation_predicts_a_ramp_and_not_a_bump():
    plane = np.add.outer(np.arange(48.0), 2 * np.arange(48.0))
    assert spatial_residual(plane)[1, 1] == pytest.approx(0, abs=1e-6)
    plane[16:32, 16:32] += 3
    assert spatial_residual(plane)[1, 1] == pytest.approx(9, abs=1e-3)


def test_motion_is_not_steady_when_it_jumps(frames):
    y, u, v = frames[0].planes
    moved = [ld.Frame(np.roll(y, shift, (0, 1)), u, v) for shift in (0, 1, 2, 20)]
    observer = Observer()
    assert [observer.observe(frame).steady_motion for frame in moved] == [True, True, True, False]


# map_labels


def test_likelihoods_and_interactions_by_hand():
    observation = inter_observation(temporal=[[0.0, 0.5]], motion_variance=[[0.0, 10.0]])
    log_ratios, density = likelihoods(observation, TABLE_III)
    assert log_ratios[0] == pytest.approx(np.log(11 / 7 * 2 / 3) + np.array([0, -2 + 1]))
    horizontal, _ = interactions(density, smoothing=0)
    assert horizontal.item() == pytest.approx(2.2 * (1 - np.exp(-7.5)))


def test_unsteady_motion_leaves_the_motion_variance_out_of_the_likelihood():
    observation = inter_observation(temporal=[[0.5]], motion_variance=[[10.0]], steady_motion=False)
    log_ratios, _ = likelihoods(observation, TABLE_III)
    assert log_ratios.item() == pytest.approx(np.log(11 / 7) - 2)


def log_posterior(labels, log_ratios, horizontal, vertical):
    """Evaluates Valenzise et al. 2012, Eq. 12, for (..., rows, columns) labels."""
    agree_horizontally = ~np.diff(labels, axis=-1)
    agree_vertically = ~np.diff(labels, axis=-2)
    terms = (log_ratios * labels, horizontal * agree_horizontally, vertical * agree_vertically)
    return sum(term.sum((-2, -1)) for term in terms)


def test_the_cut_equals_brute_force():
    rng = np.random.default_rng(0)
    every_labelling = np.array(list(itertools.product([False, True], repeat=12))).reshape(-1, 3, 4)
    for _ in range(60):
        log_ratios = rng.normal(0, 3, (3, 4))
        horizontal = rng.uniform(0, 2, (3, 3))
        vertical = rng.uniform(0, 1, (2, 4))
        labels = map_labels(log_ratios, horizontal, vertical)
        best = log_posterior(every_labelling, log_ratios, horizontal, vertical).max()
        assert log_posterior(labels, log_ratios, horizontal, vertical) == pytest.approx(best, abs=0.01)


# network


def test_distortion_follows_the_motion():
    vectors = np.array([[[0, 16], [0, -64], [0, 0]]])  # a quarter of a block right; a whole block left
    assert along_motion(np.array([[8.0, 0, 0]]), vectors).tolist() == [[6, 8, 0]]


# estimator and report


@pytest.fixture(scope="module")
def videos(frames, tmp_path_factory):
    """Gives carphone, which no preset was fitted to, undamaged and without rows 3 to 5 of frame 4."""
    folder = tmp_path_factory.mktemp("monitor")
    clean = folder / "clean.264"
    damaged = folder / "=hit.264"  # a spreadsheet would take this name for a formula
    access_units = list(encode(frames[:40:2], 26, H264, "keyint=15:slice-max-mbs=11"))
    clean.write_bytes(stream_of(access_units))
    del access_units[4][3:6]
    damaged.write_bytes(annexb.join(itertools.chain(*access_units)))
    return clean, damaged


def test_it_finds_a_loss_and_follows_it_to_the_next_intra_frame(listdec, videos, tmp_path, monkeypatch):
    clean, damaged = videos
    monkeypatch.chdir(damaged.parent)
    outputs = f"--csv={tmp_path}/a.csv", f"--plot={tmp_path}/a.png", f"--maps={tmp_path}", "--frames=4"
    found = json.loads(listdec("monitor", damaged.name, "--json", *outputs)[1])["frames"]
    estimated_mse = [frame["mse"] for frame in found]
    true_mse = [np.mean((a.y - 1.0 * b.y) ** 2) for a, b in zip(played(clean), played(damaged))]
    assert np.corrcoef(true_mse, estimated_mse)[0, 1] > 0.8
    assert [frame["index"] for frame in found if frame["intra"]] == [0, 15]

    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["mse"]) for row in rows] == estimated_mse
    assert rows[0]["video"] == "'=hit.264"

    outlined = (np.asarray(Image.open(tmp_path / "map-00004.png")) == (255, 255, 0)).all(-1)
    assert outlined[48:96].sum() > 0.7 * outlined.sum() > 0
    assert Image.open(tmp_path / "a.png").size == (900, 300)


def test_undamaged_and_still_video_have_next_to_no_distortion(listdec, videos, frames, tmp_path):
    clean, _ = videos
    still = write_y4m(tmp_path / "still.y4m", [frames[0].crop(0, 0, 139, 171)] * 5)
    for path in (clean, still):
        assert json.loads(listdec("monitor", path, "--json")[1])["mse"] < 1


def test_as_a_scorer_it_prefers_the_undamaged_frame(videos):
    clean, damaged = map(played, videos)
    scores = ld.load_scorer("monitor").score([damaged[4], clean[4], damaged[4]], previous=clean[3])
    assert scores[1] > scores[0] == scores[2]


@pytest.mark.parametrize("preset", ["ffmpeg", "jm"])
def test_only_the_jm_preset_warns_of_its_distortion(listdec, frames, tmp_path, preset):
    status, _, errors = listdec("monitor", write_y4m(tmp_path / "a.y4m", frames[:2]), "--preset", preset)
    assert status == 0
    assert ("mse is far too low" in errors) == (preset == "jm")
