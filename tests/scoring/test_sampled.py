import itertools
import json

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.distance import pdist

import listdec_jax as ld
from listdec_jax.scoring.sampled import FIRST_SAMPLE, WINNER_SAMPLE, Comparison, Tournament, sampling_order
from listdec_jax.video.convert import resize
from tests.support import flags


def played(scores, seed=0, budget=0):
    """Gives the tournament's means for a table of (candidates, positions), and how many entries it read."""
    asked = set()

    def score(wanted, likely_next):
        asked.update(wanted)
        return np.array([scores[request] for request in wanted])

    order = np.random.default_rng(seed).permutation(scores.shape[1])
    tournament = Tournament(len(scores), order, lambda a, b: scores[a] != scores[b], score, budget)
    return tournament.maps().mean(1), len(asked)


def damaged_below(frame, row, seed):
    noise = np.random.default_rng(seed).integers(64, size=frame.shape, dtype=np.uint8)
    return ld.Frame(frame.y ^ noise * (np.arange(len(noise)) >= row)[:, None], frame.u, frame.v)


@pytest.fixture(scope="module")
def sampled(workdir):
    return ld.load_scorer(workdir, sampled=True)


@pytest.fixture(scope="module")
def members(frames):
    intact = resize(frames[0], 720, 1280)
    return [
        damaged_below(intact, 200, 0),
        intact,
        damaged_below(intact, 600, 1),
        damaged_below(intact, 200, 0),
    ]


def test_a_sign_is_sure_at_three_standard_errors():
    """The mean of 16 values of m +- 1 has the variance 1 / 15, and 3/4 of that if they are 16 of 64."""
    edge = 3 * (0.75 / 15) ** 0.5
    for mean, is_sure in [(1.01 * edge, True), (0.99 * edge, False), (-1.01 * edge, True)]:
        assert Comparison(0, 1, np.arange(64), mean + np.tile([1.0, -1], 8)).is_sure == is_sure
    assert not Comparison(0, 1, np.arange(64), np.zeros(16)).is_sure


def test_clear_lists_take_few_windows_and_get_the_exact_choice():
    ratios = []  # of each margin's estimate to its exact value
    for seed in range(50):
        rng = np.random.default_rng(seed)
        scores = np.tile(rng.random(2000), (8, 1))
        for candidate, first_damaged in enumerate(rng.integers(1990, size=7)):
            scores[candidate, first_damaged:] -= rng.normal(0.1, 0.1, 2000 - first_damaged)
        scores = rng.permutation(scores)
        means, asked = played(scores, seed)
        assert means.argmax() == scores.mean(1).argmax() and asked < scores.size / 15
        exact = scores.mean(1)
        sample = np.random.default_rng(seed).permutation(2000)[:WINNER_SAMPLE]
        assert means.max() == pytest.approx(scores[exact.argmax(), sample].mean())
        ratios += [
            (means.max() - mean) / margin for mean, margin in zip(means, exact.max() - exact) if margin
        ]
    # The damage deviates by as much as its mean, so 16 places give a margin to within a quarter.
    assert np.mean(ratios) == pytest.approx(1, abs=0.1) and np.median(np.abs(np.subtract(ratios, 1))) < 0.25


def test_a_close_call_grows_into_the_exact_margin():
    scores = np.random.default_rng(0).random((2, 1000))
    scores[1] += scores[0].mean() - scores[1].mean() + 1e-9
    means, asked = played(scores)
    assert asked == scores.size and means[1] - means[0] == pytest.approx(1e-9, rel=1e-3)


@pytest.mark.parametrize("budget", [1, 5, 32, 40])
def test_a_close_call_ends_at_the_budget_with_the_mean_of_those_places(budget):
    order = np.random.default_rng(0).permutation(1000)
    scores = np.zeros((2, 1000))
    scores[1, order] = np.tile([1.0, -0.9], 500)
    means, asked = played(scores, budget=budget)
    assert means[1] - means[0] == pytest.approx(scores[1, order[:budget]].mean())
    assert asked == budget + max(budget, 8)  # the winner's own score takes 8 places


def test_on_a_budget_lists_of_close_calls_end_with_one_winner():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        scores = rng.random((11, 300)) * (np.arange(300) >= rng.integers(300, size=(11, 1)))
        means, asked = played(scores, seed, budget=16)
        assert (means == means.max()).sum() == 1 and asked < scores.size / 4


def test_spread_places_keep_apart_and_fill_any_band_of_rows_evenly():
    """Of 32 random places in this grid, two touch in 9 draws of 10."""
    for seed in range(20):
        order = sampling_order((26, 54), np.random.default_rng(seed), budget=32)
        assert sorted(order) == list(range(26 * 54))
        assert pdist(np.column_stack(np.divmod(order[:32], 54))).min() > 3
        rows, columns = np.divmod(order[order >= 16 * 54][:32], 54)
        assert abs((columns < 27).sum() - 16) <= 2 and abs((rows < 21).sum() - 16) <= 2


def test_a_budget_gives_the_same_choice_in_any_order_from_fewer_windows(sampled, workdir, members):
    on_a_budget, before = ld.load_scorer(workdir, budget=16), sampled.window_count
    scores = on_a_budget.score(members)
    assert scores.argmax() == sampled.score(members).argmax() and scores[0] == scores[3]
    assert on_a_budget.window_count.used < (sampled.window_count - before).used
    assert on_a_budget.score(members[::-1]).tolist() == scores[::-1].tolist()


@pytest.mark.parametrize("budget", [-1, 2.5, True, "32"])
def test_a_budget_is_a_number_of_places(budget):
    with pytest.raises(ld.InputError, match="the budget must be a number of places"):
        ld.load_scorer("paper-cnn", budget=budget)


def test_lists_with_no_more_positions_than_a_sample_are_exact():
    scores = np.random.default_rng(0).random((6, min(FIRST_SAMPLE, WINNER_SAMPLE)))
    np.testing.assert_allclose(played(scores)[0], scores.mean(1))


def test_order_never_matters_equal_frames_tie_and_scores_are_near_the_exact_ones(sampled, members):
    before = sampled.window_count
    scores, exact = sampled.score(members), sampled.exact.score(members)
    count = sampled.window_count - before
    assert count.total == 4 * 23 * 40 and count.used < count.total / 8
    assert scores.argmax() == exact.argmax() and scores[0] == scores[3]
    np.testing.assert_allclose(scores, exact, atol=0.06)
    for order in itertools.permutations(range(3)):
        assert sampled.score([members[i] for i in order]).tolist() == scores[list(order)].tolist()


def test_batches_are_full_and_their_size_does_not_change_a_score(sampled, members, monkeypatch):
    expected, run, lengths = sampled.score(members), sampled.exact.runner.run, []
    monkeypatch.setattr(
        sampled.exact.runner, "run", lambda windows: lengths.append(len(windows)) or run(windows)
    )
    monkeypatch.setattr(sampled.exact.runner, "batch_size", 96)
    np.testing.assert_allclose(sampled.score(members), expected, atol=1e-6)
    assert lengths and not any(length % 96 for length in lengths)


def test_the_commands_say_how_many_windows_were_used(config, workdir, members, listdec, tmp_path):
    paths = [tmp_path / f"{number}.png" for number in range(2)]
    for path, frame in zip(paths, members):
        Image.fromarray(ld.to_rgb(frame)).save(path)
    ranked = json.loads(listdec("rank", *paths, "--model", workdir, "--sampled", "--json")[1])
    assert 0 < ranked["windows_used"] < ranked["windows_total"] / 4
    on_a_budget = json.loads(listdec("rank", *paths, "--model", workdir, "--budget=8", "--json")[1])
    assert on_a_budget["best"] == ranked["best"] and on_a_budget["windows_used"] < ranked["windows_used"]

    config.eval.update(scorer=str(workdir), sampled=True)
    sets = json.loads(listdec("eval", *flags(config), f"--workdir={tmp_path}", "--json")[1])["sets"]
    for name, exact in json.loads((workdir / "results.json").read_text())["sets"].items():
        assert sets[name]["lists"]["4"] == exact["lists"]["4"]
        assert 0 < sets[name]["windows_used"] < sets[name]["windows_total"] and not sets[name]["npfa"]
    config.eval.budget = 8
    results = ld.train_and_evaluate(config, tmp_path)
    assert "budget8" in results["name"]
    assert all(results["sets"][name]["records"] != sets[name]["records"] for name in sets)

    listdec("transmit", "sample:carphone_pristine", "-o", tmp_path / "rx.pcap", "--link=ble", "--ber=0")
    options = "-o", tmp_path / "out.265", "--model", workdir, "--sampled", "--json"
    assert json.loads(listdec("repair", tmp_path / "rx.pcap", *options)[1])["windows_used"] == 0


def test_a_scorer_without_windows_says_that_it_is_not_sampled(capsys):
    assert ld.load_scorer("first", sampled=True).window_count is None
    assert "only a window network" in capsys.readouterr().err
