import csv
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264
from listdec_jax.monitor.calibration import evaluate
from listdec_jax.monitor.calibration.cases import Truth, find_cases, gilbert_losses, read_case, source_of
from listdec_jax.monitor.calibration.evaluate import Comparison
from listdec_jax.monitor.calibration.fit import fit_decays
from listdec_jax.monitor.features import Measures, Observation, Observer, spatial_residual
from listdec_jax.monitor.map_labels import TABLE_III, interactions, likelihoods, map_labels
from listdec_jax.monitor.network import along_motion
from listdec_jax.video.encode import encode
from listdec_jax.video.samples import sample_clip
from tests.support import played, stream_of, write_y4m


def test_the_cut_equals_brute_force():
    rng = np.random.default_rng(0)
    every = np.array(list(itertools.product([False, True], repeat=12))).reshape(-1, 3, 4)
    for _ in range(60):
        ratios, across, down = rng.normal(0, 3, (3, 4)), rng.uniform(0, 2, (3, 3)), rng.uniform(0, 1, (2, 4))
        labels = np.concatenate([every, [map_labels(ratios, across, down)]])
        agreeing = (across * ~np.diff(labels, axis=2)).sum((1, 2)) + (down * ~np.diff(labels, axis=1)).sum(
            (1, 2)
        )
        posterior = (ratios * labels).sum((1, 2)) + agreeing  # Eq. 12
        assert posterior[-1] == pytest.approx(posterior.max(), abs=0.01)


def observation(temporal, variance, steady=True):
    measures = Measures(np.array(temporal), np.array(variance), None, None, None)
    return Observation(measures, measures, False, 0.0, steady)


def test_likelihoods_and_interactions_by_hand():
    ratios, density = likelihoods(observation([[0.0, 0.5]], [[0.0, 10.0]]), TABLE_III)
    assert ratios[0] == pytest.approx(np.log(11 / 7 * 2 / 3) + np.array([0, -2 + 1]))
    assert interactions(density, 0)[0].item() == pytest.approx(2.2 * (1 - np.exp(-7.5)))
    assert likelihoods(observation([[0.5]], [[10.0]], steady=False), TABLE_III)[0].item() == pytest.approx(
        np.log(11 / 7) - 2
    )


def test_decays_are_one_over_the_means():
    frame = (
        observation([[0.1, 0.3, 4.0]], [[1.0, 3.0, 0.5]]),
        Truth(np.array([[True, True, False]]), None, False),
    )
    assert fit_decays([frame], "temporal") == pytest.approx((5, 0.25, 0.5, 2))


def test_interpolation_predicts_a_slope_and_not_a_bump():
    plane = np.add.outer(np.arange(48.0), 2 * np.arange(48.0))
    assert spatial_residual(plane)[1, 1] == pytest.approx(0, abs=1e-6)
    plane[16:32, 16:32] += 3
    assert spatial_residual(plane)[1, 1] == pytest.approx(9, abs=1e-3)


def test_distortion_follows_the_motion():
    vectors = np.array([[[0, 16], [0, -64], [0, 0]]])  # a quarter of a block right; a whole block left
    assert along_motion(np.array([[8.0, 0, 0]]), vectors).tolist() == [[6, 8, 0]]


def test_the_guard_trips_when_motion_jumps(frames):
    observer = Observer()
    moved = [
        ld.Frame(np.roll(frames[0].y, shift, (0, 1)), frames[0].u, frames[0].v) for shift in (0, 1, 2, 20)
    ]
    assert [observer.observe(frame).steady_motion for frame in moved] == [True, True, True, False]


def test_gilbert_losses_have_their_rate_and_bursts_of_three():
    lost = gilbert_losses(200_000, 0.05, np.random.default_rng(0))
    assert lost.mean() == pytest.approx(0.05, rel=0.05)
    assert lost.sum() / (np.diff(1 * lost) == 1).sum() == pytest.approx(3, rel=0.05)


def test_a_burst_longer_than_a_picture_costs_no_frame(listdec, tmp_path, monkeypatch):
    burst = np.isin(np.arange(4 * 18), range(19, 40))  # frame 1 keeps row 0, frame 2 starts at row 4
    monkeypatch.setattr("listdec_jax.monitor.calibration.cases.gilbert_losses", lambda *_: burst.copy())
    listdec("calibrate", "simulate", sample_clip("bikes"), "-o", tmp_path, "--rates=0.1", "--length=4")
    (case,) = find_cases(tmp_path)
    assert [truth.lost.any(1).sum() for _, truth in read_case(case)] == [0, 17, 4, 0]
    np.save(f"{case}.lost.npy", burst.reshape(4, 18))  # as release 0.1 stored it
    assert [truth.lost.any(1).sum() for _, truth in read_case(case)] == [0, 17, 4, 0]


def test_views_make_each_case_another_video(listdec, tmp_path):
    flags = "--rates=0", "--repeat=2", "--length=2", "--views", "--frame-size=208x120"
    listdec("calibrate", "simulate", sample_clip("bikes"), "-o", tmp_path, *flags)
    first, second = (played(f"{case}.264") for case in find_cases(tmp_path))
    assert first[0].shape == second[0].shape == (120, 208) and first[0] != second[0]


def test_varied_cases_mark_the_slices_that_are_missing_from_the_stream(listdec, tmp_path):
    flags = "--rates=0.2", "--repeat=4", "--length=4", "--varied", "--generated=2"
    listdec("calibrate", "simulate", sample_clip("bikes"), "-o", tmp_path, *flags)
    cases = find_cases(tmp_path)
    assert len(cases) == 6 and len(set(map(source_of, cases))) == 3
    for case in cases:
        stream, lost = Path(f"{case}.264").read_bytes(), np.load(f"{case}.lost.npy")
        first = lost.any((1, 2)).argmax()
        unwritten = ld.decode_frame(stream, first).lost[::16, ::16]  # by a decoder that conceals nothing
        assert lost.any() and (unwritten == lost[first]).all()


@pytest.fixture(scope="module")
def videos(frames, tmp_path_factory):
    """Carphone, which no preset was fitted to; rows 3 to 5 of frame 4 are lost."""
    pictures = list(encode(frames[:40:2], 26, H264, "keyint=15:slice-max-mbs=11"))
    folder = tmp_path_factory.mktemp("monitor")
    (folder / "clean.264").write_bytes(stream_of(pictures))
    del pictures[4][3:6]
    (folder / "=hit.264").write_bytes(annexb.join(itertools.chain(*pictures)))
    return folder / "clean.264", folder / "=hit.264"


def test_it_finds_a_loss_and_follows_it_to_the_next_intra_frame(listdec, videos, tmp_path, monkeypatch):
    monkeypatch.chdir(videos[1].parent)
    outputs = f"--csv={tmp_path}/a.csv", f"--plot={tmp_path}/a.png", f"--maps={tmp_path}", "--frames=4"
    found = json.loads(listdec("monitor", videos[1].name, "--json", *outputs)[1])["frames"]
    truth = [np.mean((a.y - 1.0 * b.y) ** 2) for a, b in zip(*map(played, videos))]
    assert np.corrcoef(truth, [frame["mse"] for frame in found])[0, 1] > 0.8
    assert [frame["index"] for frame in found if frame["intra"]] == [0, 15]
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["mse"]) for row in rows] == [frame["mse"] for frame in found]
    assert rows[0]["video"] == "'=hit.264"
    outlined = (np.asarray(Image.open(tmp_path / "map-00004.png")) == (255, 255, 0)).all(-1)
    assert outlined[48:96].sum() > 0.7 * outlined.sum() > 0
    assert Image.open(tmp_path / "a.png").size == (900, 300)


def test_undamaged_and_still_video_have_next_to_no_distortion(listdec, videos, frames, tmp_path):
    for path in (videos[0], write_y4m(tmp_path / "still.y4m", [frames[0].crop(0, 0, 139, 171)] * 5)):
        assert json.loads(listdec("monitor", path, "--json")[1])["mse"] < 1


def test_as_a_scorer_it_prefers_the_undamaged_frame(videos):
    clean, hit = map(played, videos)
    scores = ld.load_scorer("monitor").score([hit[4], clean[4], hit[4]], previous=clean[3])
    assert scores[1] > scores[0] == scores[2]


@pytest.mark.slow
def test_calibrating_on_a_users_decoder(listdec, refused, tmp_path):
    listdec("calibrate", "simulate", sample_clip("bikes"), "-o", tmp_path, "--rates", 0.1, 0.2, "--length=12")
    preset = tmp_path / "p.safetensors"
    for stream in tmp_path.glob("*0.[12].264"):  # this decoder leaves what is lost at zero
        write_y4m(stream.with_suffix(".y4m"), [ld.decode_frame(stream.read_bytes(), i) for i in range(12)])
    assert listdec("calibrate", "fit", tmp_path, "-o", preset, "--steps=500")[0] == 0
    own, shipped = (
        json.loads(listdec("calibrate", "evaluate", tmp_path, "--preset", p)[1]) for p in (preset, "ffmpeg")
    )
    assert (
        own["pearson_frame"] > 0.9 and own["blocks"]["all"]["accuracy"] > shipped["blocks"]["all"]["accuracy"]
    )
    assert "not a preset" in refused("monitor", stream, "--preset", stream)


def test_cross_validation_judges_each_case_by_a_fit_without_its_source(
    listdec, refused, tmp_path, monkeypatch
):
    flags = "--rates", 0.1, 1e-5, "--length=2", "--frame-size=64x64"
    listdec(
        "calibrate", "simulate", *map(sample_clip, ("bikes", "carphone_pristine")), "-o", tmp_path, *flags
    )
    comparison, seen = Comparison(np.ones((2, 2, 2), int), np.eye(2), 2), []
    monkeypatch.setattr(evaluate, "measure", lambda names: [source_of(name) for name in names])
    monkeypatch.setattr(evaluate, "fit", lambda cases, *_: cases)
    monkeypatch.setattr(evaluate, "compare", lambda case, fitted: seen.append((case, fitted)) or comparison)
    result = json.loads(listdec("calibrate", "cross-validate", tmp_path, "--folds=2")[1])
    assert result[str(tmp_path)]["sequences"] == len(seen) == 4
    assert all(len(fitted) == 2 and case not in fitted for case, fitted in seen)
    assert "number of source videos, 2" in refused("calibrate", "cross-validate", tmp_path)
