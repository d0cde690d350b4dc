import json

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.experiment.datasets import training_datasets
from listdec_jax.ops.colour import dctt, yuv_to_rgb
from listdec_jax.scoring.batching import digest, find_distinct
from listdec_jax.scoring.grid import WindowGrid
from listdec_jax.scoring.windows import WindowScorer
from listdec_jax.training.tasks import make_task
from listdec_jax.weights.saved import load_model, save_model
from tests.support import finished, random_frame


def with_noise_in_the_corner(frame):
    y = frame.y.copy()
    y[-2:, -4:] ^= 0x80
    return ld.Frame(y, frame.u, frame.v)


@pytest.mark.parametrize("stride", [32, 12])
def test_the_score_is_the_naive_mean_over_windows(workdir, frames, stride):
    model, params = load_model(workdir / "model")
    intact = frames[0].crop(0, 0, 80, 104)
    lost = ld.Frame(*(np.where(np.arange(len(p))[:, None] < len(p) // 2, p, 0) for p in intact.planes))
    candidates, expected = [intact, lost, with_noise_in_the_corner(intact), intact], []
    for frame in candidates:
        rgb = np.asarray(dctt(frame.planes))
        tops, lefts = ({*range(0, side - 32, stride), side - 32} for side in frame.shape)
        windows = np.stack([rgb[top : top + 32, left : left + 32] for top in tops for left in lefts])
        expected.append(model.apply({"params": params}, windows).mean())
    scores = ld.load_scorer(workdir, stride).score(candidates)
    np.testing.assert_allclose(scores, expected, atol=1e-5)
    assert scores[0] == scores[3]


def test_shared_windows_are_scored_once(workdir, frames):
    scorer = ld.load_scorer(workdir)
    candidates = [frames[0], with_noise_in_the_corner(frames[0]), frames[0]]
    distinct, index = find_distinct(window for grid in scorer.grids(candidates) for window in grid)
    assert (len(index), len(distinct)) == (90, 31)


def test_any_size_is_covered_to_the_last_pixel_with_one_compilation(workdir):
    traces, (model, params) = [], load_model(workdir / "model")

    class Counting(type(model)):
        def from_planes(self, planes):
            traces.append(1)
            return yuv_to_rgb(planes)

    scorer = WindowScorer(Counting(window=32, filters=model.filters, hidden=model.hidden), params)
    for height, width in ((70, 100), (33, 65), (10, 20)):
        flat = ld.Frame(*(np.full_like(p, 100) for p in ld.Frame.blank(height, width).planes))
        clean, damaged = scorer.score([flat, with_noise_in_the_corner(flat)])
        assert clean != damaged
    assert len(traces) == 1


def test_rgb_is_taken_as_it_is(workdir):
    model, params = load_model(workdir / "model")
    rgb = np.random.default_rng(0).integers(256, size=(32, 32, 3), dtype=np.uint8)
    assert ld.load_scorer(workdir).score([rgb]) == pytest.approx(
        model.apply({"params": params}, rgb[None]).item(), abs=1e-5
    )


def test_four_devices_score_as_one(workdir, python):
    script = (
        "import sys, numpy, listdec_jax, tests.support as t;"
        "frame = t.random_frame(numpy.random.default_rng(0), 400, 400);"
        "print(listdec_jax.load_scorer(sys.argv[1]).score([frame])[0])"
    )
    expected = ld.load_scorer(workdir).score([random_frame(np.random.default_rng(0), 400, 400)])[0]
    assert float(finished(python("-c", script, workdir, devices=4))) == pytest.approx(expected, abs=1e-6)


def test_bad_input_is_refused(workdir, frames):
    scorer = ld.load_scorer(workdir)
    with pytest.raises(ld.InputError, match="frame 1 is 64x32, but frame 0 is 176x144"):
        scorer.score([frames[0], frames[0].crop(0, 0, 32, 64)])
    with pytest.raises(ld.InputError, match="uint8 RGB"):
        scorer.score([np.zeros((32, 32, 3))])
    with pytest.raises(ld.InputError, match="stride"):
        ld.load_scorer(workdir, stride=33)
    assert scorer.score([]).shape == (0,)


def test_an_offset_moves_the_windows_of_scoring_and_of_training_alike(config, workdir, frames, tmp_path):
    model, params = load_model(workdir / "model")
    save_model(tmp_path, model.clone(window_offset=4), params)
    scorer = ld.load_scorer(tmp_path)
    rgb = ld.to_rgb(frames[0].crop(0, 0, 64, 96))
    framed = np.pad(rgb, [(4, 4), (4, 4), (0, 0)], "symmetric")
    windows = np.stack(
        [framed[top : top + 32, left : left + 32] for top in (0, 32, 40) for left in (0, 32, 64, 72)]
    )
    by_hand = float(model.apply({"params": params}, windows).mean())
    assert scorer.score([rgb]) == pytest.approx(by_hand, abs=1e-5)
    assert np.array_equal(windows[5][:, :, 0], rgb[28:60, 28:60, 0])

    config.cnn.window_offset = 4
    listed = training_datasets(config, None)[0].lists("train")[0]
    scored = set(map(digest, scorer.grids([listed.frame(0)])[0]))
    pairs = make_task(config).cut_pairs(listed, np.random.default_rng(0), 400)
    assert set(map(digest, zip(*pairs["intact"]))) == scored
    versions = [
        json.loads((f / "model.json").read_text())["format_version"] for f in (workdir / "model", tmp_path)
    ]
    assert versions == [2, 3]


@pytest.mark.parametrize("as_rgb", [False, True])
def test_windows_differ_exactly_where_their_samples_do(as_rgb):
    rng = np.random.default_rng(0)
    for _ in range(40):
        frame = random_frame(rng, *rng.integers(8, 120, 2))
        arrays = [rng.integers(256, size=(*frame.shape, 3), dtype=np.uint8)] if as_rgb else frame.planes
        changed = [array.copy() for array in arrays]
        array = changed[rng.integers(len(changed))]
        array[tuple(rng.integers(array.shape))] ^= 1
        images = [planes[0] if as_rgb else ld.Frame(*planes) for planes in (arrays, changed)]
        stride = 2 * rng.integers(1, 17)
        first, second = (WindowGrid(image, 32, stride) for image in images)
        expected = [not all(map(np.array_equal, *windows)) for windows in zip(first, second)]
        assert first.differs_from(second).tolist() == expected and any(expected)
