import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.candidates.flips import SHORT_LIST_POSITIONS
from listdec_jax.scoring.load import model_folder
from listdec_jax.scoring.pairwise import (
    COARSE_VIEWS,
    FINE_VIEWS,
    PairwiseComparison,
    _likeliest_first,
    choose_patches,
    tournament_winner,
)
from listdec_jax.video.differences import block_differences, in_coding_order
from listdec_jax.video.encode import encode
from listdec_jax.weights.saved import load_model
from tests.support import flipped, stream_of


@pytest.fixture(scope="module")
def default():
    return ld.load_scorer("default")


def stained(frame, top, left, height=16, width=16, plane=0):
    planes = [p.copy() for p in frame.planes]
    planes[plane][top : top + height, left : left + width] ^= 32
    return ld.Frame(*planes)


def test_blocks_differ_if_one_pixel_does_in_any_plane_and_more_if_all_do():
    rng, blank = np.random.default_rng(0), ld.Frame.blank(64, 96)
    for plane in rng.integers(3, size=30):
        row, column = rng.integers(blank.planes[plane].shape)
        found = np.argwhere(block_differences(blank, stained(blank, row, column, 1, 1, plane), 16))
        assert found.tolist() == [[place // (8 if plane else 16) for place in (row, column)]]
    assert block_differences(blank, stained(blank, 16, 32), 16)[1, 2] == 1 + 32


def test_the_chosen_patches_are_the_first_and_then_the_most_different():
    sizes = np.kron([np.arange(12.0)], np.ones((2, 2)))
    assert choose_patches(sizes, 8)[:, 1].tolist() == [1, 2, 3, 11, 10, 9, 8, 7]


def test_coding_order_finishes_a_ctu_before_the_next():
    patches = np.array([[0, 2], [2, 0], [1, 1], [1, 3]])
    assert in_coding_order(patches).tolist() == [[1, 1], [0, 2], [1, 3], [2, 0]]


def test_order_never_matters_equal_frames_tie_and_the_best_scores_as_it_does_alone(default, frames):
    members = [
        stained(frames[1], 32, 48),
        frames[1],
        stained(frames[1], 64, 0, 32, 96),
        stained(frames[1], 32, 48),
    ]
    scores = default.score(members, frames[0])
    assert scores[1] > scores[0] == scores[3] > scores[2]
    assert default.score([frames[1]], frames[0]).tolist() == [scores[1]]
    for order in itertools.permutations(range(3)):
        assert default.score([members[i] for i in order], frames[0]).tolist() == scores[list(order)].tolist()


@pytest.mark.parametrize(("shape", "place"), [((144, 176), (32, 112)), ((41, 75), (32, 64))])
def test_the_maps_part_where_the_frames_do(default, frames, shape, place):
    frame = frames[0].crop(0, 0, *shape)
    right, wrong = default.score_maps([frame, stained(frame, *place)])
    assert right.shape == wrong.shape == tuple(-(-side // 16) for side in shape)
    assert np.abs(np.unravel_index((right - wrong).argmax(), right.shape) - np.array(place) // 16).max() <= 1
    assert not (right - wrong)[:, : place[1] // 16 - 4].any()


@pytest.mark.parametrize(
    ("excess", "calls", "sign"),
    [(1.0, [COARSE_VIEWS], 1), (1e-5, [COARSE_VIEWS, FINE_VIEWS - COARSE_VIEWS, FINE_VIEWS], -1)],
)
def test_a_gross_case_takes_the_coarse_pass_and_a_close_one_the_fine_pass(monkeypatch, excess, calls, sign):
    comparer, compact = (load_model(model_folder(name)) for name in ("default", "compact-v1"))
    comparison = PairwiseComparison(compact, comparer, "float32")
    counts = []

    def constant(value):
        return lambda views: counts.append(len(list(views))) or np.full((counts[-1], 4, 4), value)

    monkeypatch.setattr(comparison._excess_damage._runner, "run", constant(excess))
    monkeypatch.setattr(comparison._evidence._runner, "run", constant(-1.0))
    blank = ld.Frame.blank(512, 1024)
    margins = comparison.margins(blank, stained(blank, 0, 0, 512, 1024), blank)
    assert counts == calls and margins.shape == (32, 64)
    assert margins[0, 0] * sign > 0 and margins == pytest.approx(margins[0, 0])  # seen or not


def test_the_first_default_scores_as_it_did(frames):
    scores = ld.load_scorer("compact-v1").score([frames[1], stained(frames[1], 32, 48)], frames[0])
    np.testing.assert_allclose(scores, [-0.04051, -0.10900161], rtol=1e-4)  # from release 0.1


def test_no_frame_before_scores_as_a_lost_one(default, frames):
    close = ld.Frame(frames[1].y ^ np.eye(*frames[1].shape, dtype=np.uint8), *frames[1].planes[1:])
    members = [frames[1], close, stained(frames[1], 32, 48)]
    lost = ld.Frame.blank(*frames[1].shape)
    np.testing.assert_allclose(default.score(members), default.score(members, lost), atol=1e-5)


def test_the_shortcut_finds_the_plain_tournaments_winner_even_among_cycles_and_ties():
    names = [bytes([number]) for number in range(6)]
    rng = np.random.default_rng(0)
    with ThreadPoolExecutor(2) as pool:
        for _ in range(300):
            strengths, noise = rng.integers(4, size=6), rng.integers(2, size=(6, 6))
            lost_by = strengths - strengths[:, None] + noise - noise.T
            expected = 0
            for rival in range(1, 6):
                expected = rival if lost_by[expected, rival] > 0 else expected
            guess = [names[number] for number in rng.permutation(6)]
            assert (
                tournament_winner(guess, lambda a, b, table=lost_by: table[a[0], b[0]], pool)
                == names[expected]
            )


def test_a_long_list_in_the_worst_order_takes_linear_work():
    names, compared = [bytes([number]) for number in range(100)], set()

    def lost_by(one, other):
        compared.add(frozenset((one, other)))
        return other[0] - one[0]

    with ThreadPoolExecutor(1) as pool:
        assert tournament_winner(names, lost_by, pool) == names[-1]
    assert len(compared) < 2 * len(names)


def test_the_guess_puts_first_the_frame_that_agrees_longest_with_the_others():
    frames = {}
    for name, first_wrong_row in {b"a": 0, b"b": 32, b"c": 64, b"d": 16}.items():
        frames[name] = ld.Frame.blank(64, 16)
        frames[name].y[first_wrong_row:] = name[0]
    assert _likeliest_first(frames) == [b"b", b"c", b"d", b"a"]  # b and c agree down to row 32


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
