"""Checks `listdec calibrate`: simulating cases, fitting a preset to them, and cross-validating it."""

import json
from pathlib import Path

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.monitor.calibration import evaluate, simulate
from listdec_jax.monitor.calibration.cases import Truth, find_cases, read_case, source_of
from listdec_jax.monitor.calibration.fit import fit_decays
from listdec_jax.video.grid import BLOCK
from listdec_jax.video.samples import sample_clip
from tests.monitor.observations import inter_observation
from tests.support import played, write_y4m

# simulate and cases


def test_gilbert_losses_have_their_rate_and_bursts_of_three():
    lost = simulate.gilbert_losses(200_000, 0.05, np.random.default_rng(0))
    assert lost.mean() == pytest.approx(0.05, rel=0.05)
    bursts = (np.diff(lost.astype(int)) == 1).sum()
    assert lost.sum() / bursts == pytest.approx(3, rel=0.05)


def test_a_burst_longer_than_a_picture_costs_no_frame(listdec, tmp_path, monkeypatch):
    # A CIF frame has 18 rows. Frame 1 keeps row 0, and frame 2 starts at row 4.
    burst = np.isin(np.arange(4 * 18), range(19, 40))
    monkeypatch.setattr(simulate, "gilbert_losses", lambda *_: burst.copy())
    listdec("calibrate", "simulate", sample_clip("bikes"), "-o", tmp_path, "--rates=0.1", "--length=4")
    (case,) = find_cases(tmp_path)

    def lost_rows():
        return [truth.lost.any(1).sum() for _, truth in read_case(case)]

    assert lost_rows() == [0, 17, 4, 0]
    np.save(f"{case}.lost.npy", burst.reshape(4, 18))  # as release 0.1 stored it
    assert lost_rows() == [0, 17, 4, 0]


def test_views_make_each_case_another_video(listdec, tmp_path):
    flags = "--rates=0", "--repeat=2", "--length=2", "--views", "--frame-size=208x120"
    listdec("calibrate", "simulate", sample_clip("bikes"), "-o", tmp_path, *flags)
    first, second = (played(f"{case}.264") for case in find_cases(tmp_path))
    assert first[0].shape == second[0].shape == (120, 208)
    assert first[0] != second[0]


@pytest.mark.parametrize(
    ("length", "expected"),
    [(2, [[0, 1], [4, 5], [8, 9]]), (8, [[0, 7], [1, 8], [2, 9]]), (12, [[0, 7], [0, 7], [0, 7]])],
)
def test_spread_cases_run_from_the_start_of_a_video_to_its_end(listdec, tmp_path, length, expected):
    chroma = np.full((16, 16), 128, np.uint8)
    numbered = [ld.Frame(np.full((32, 32), 30 + 20 * n, np.uint8), chroma, chroma) for n in range(10)]
    flags = "--rates=0", "--repeat=3", f"--length={length}", "--spread", "--frame-size=32x32", "--qp=10"
    listdec("calibrate", "simulate", write_y4m(tmp_path / "ramp.y4m", numbered), "-o", tmp_path, *flags)

    cases = [played(f"{case}.264") for case in find_cases(tmp_path)]
    first_and_last = [[round((case[place].y.mean() - 30) / 20) for place in (0, -1)] for case in cases]
    assert first_and_last == expected  # a video shorter than the case plays back again


def test_varied_cases_mark_the_slices_that_are_missing_from_the_stream(listdec, tmp_path):
    flags = "--rates=0.2", "--repeat=4", "--length=4", "--varied", "--generated=2"
    listdec("calibrate", "simulate", sample_clip("bikes"), "-o", tmp_path, *flags)
    cases = find_cases(tmp_path)
    assert len(cases) == 6
    assert len(set(map(source_of, cases))) == 3
    for case in cases:
        lost = np.load(f"{case}.lost.npy")
        assert lost.any()
        first_damaged = lost.any((1, 2)).argmax()
        unconcealed = ld.decode_frame(Path(f"{case}.264").read_bytes(), first_damaged)
        assert (unconcealed.lost[::BLOCK, ::BLOCK] == lost[first_damaged]).all()


# fit


def test_decays_are_one_over_the_means():
    observation = inter_observation(temporal=[[0.1, 0.3, 4.0]], motion_variance=[[1.0, 3.0, 0.5]])
    truth = Truth(lost=np.array([[True, True, False]]), distortion=None, intra=False)
    assert fit_decays([(observation, truth)], "temporal") == pytest.approx((5, 0.25, 0.5, 2))


@pytest.mark.slow
def test_calibrating_on_a_users_decoder(listdec, refused, tmp_path):
    listdec("calibrate", "simulate", sample_clip("bikes"), "-o", tmp_path, "--rates", 0.1, 0.2, "--length=12")
    for stream in tmp_path.glob("*0.[12].264"):  # this decoder leaves what is lost at zero
        write_y4m(stream.with_suffix(".y4m"), [ld.decode_frame(stream.read_bytes(), i) for i in range(12)])
    preset = tmp_path / "p.safetensors"
    assert listdec("calibrate", "fit", tmp_path, "-o", preset, "--steps=500")[0] == 0

    own = json.loads(listdec("calibrate", "evaluate", tmp_path, "--preset", preset)[1])
    shipped = json.loads(listdec("calibrate", "evaluate", tmp_path, "--preset", "ffmpeg")[1])
    assert own["pearson_frame"] > 0.9
    assert own["blocks"]["all"]["accuracy"] > shipped["blocks"]["all"]["accuracy"]
    assert "not a preset" in refused("monitor", stream, "--preset", stream)


# evaluate


def test_cross_validation_judges_each_case_by_a_fit_without_its_source(
    listdec, refused, tmp_path, monkeypatch
):
    sources = sample_clip("bikes"), sample_clip("carphone_pristine")
    flags = "--rates", 0.1, 1e-5, "--length=2", "--frame-size=64x64"
    listdec("calibrate", "simulate", *sources, "-o", tmp_path, *flags)
    compared = []

    def compare(case, preset):
        compared.append((case, preset))
        return evaluate.Comparison(confusion=np.ones((2, 2, 2), int), mse=np.eye(2), frame_types_right=2)

    # Here a case is just the name of its source, and a preset the list of the cases it was fitted to.
    monkeypatch.setattr(evaluate, "load_cases", lambda names: [source_of(name) for name in names])
    monkeypatch.setattr(evaluate, "fit", lambda cases, *_: cases)
    monkeypatch.setattr(evaluate, "compare", compare)
    result = json.loads(listdec("calibrate", "cross-validate", tmp_path, "--folds=2")[1])
    assert result[str(tmp_path)]["sequences"] == len(compared) == 4
    for case, fitted_to in compared:
        assert len(fitted_to) == 2
        assert case not in fitted_to
    assert "number of source videos, 2" in refused("calibrate", "cross-validate", tmp_path)


def test_a_bad_seed_or_map_of_losses_is_refused(listdec, refused, clips, tmp_path):
    options = "--rates=0.2", "--length=3", "--frame-size=64x48"
    assert listdec("calibrate", "simulate", clips / "train" / "a.y4m", "-o", tmp_path, *options)[0] == 0
    fit = "calibrate", "fit", tmp_path, "-o", tmp_path / "a.safetensors"
    assert "--seed must be from 0" in refused(*fit, "--seed=-1")
    (path,) = tmp_path.glob("*.lost.npy")
    good = path.read_bytes()
    maps = np.load(path)
    for content in (b"", b"hello" * 40, good[:30], good[:-1], good.replace(b"}", b"(")):
        path.write_bytes(content)
        assert f"{path}: damaged or cut short" in refused(*fit)
    for wrong in (maps[:-1], maps[:, :-1], maps.ravel(), maps * 0.5):
        np.save(path, wrong)
        assert str(path) in refused(*fit)
