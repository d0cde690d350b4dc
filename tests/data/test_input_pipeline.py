"""The batches that training draws from the lists."""

import itertools
import tracemalloc

import jax
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.data.input_pipeline import batches
from listdec_jax.data.lists import KeptLists
from listdec_jax.data.pairs import _windows_by_weight
from listdec_jax.training.tasks import make_task
from tests.support import training_lists


@pytest.mark.parametrize("shuffled", [0, 12])
def test_a_batch_depends_only_on_its_step(config, shuffled):
    config.train.shuffle_lists = shuffled
    lists, cut = training_lists(config), make_task(config).cut_pairs
    from_start = next(itertools.islice(batches(lists, cut, config, 0), 13, None))
    assert jax.tree.all(jax.tree.map(np.array_equal, from_start, next(batches(lists, cut, config, 13))))


def test_a_draw_cuts_from_few_members_and_favours_none(config):
    config.train.candidates_per_draw = 2
    config.label.scope = "image"  # whose label tells the member
    listed, cut = training_lists(config)[0], make_task(config).cut_pairs
    drawn = [np.unique(cut(listed, np.random.default_rng(seed), 16)["image_fidelity"]) for seed in range(60)]
    assert max(map(len, drawn)) == 2
    assert set(np.concatenate(drawn)) == set(listed.column("psnr")[listed.decodable].astype(np.float32))


def test_the_papers_config_mixes_many_lists_and_uses_each_pair_once():
    def cut(number, rng, count):
        return {"seed": 1000 * number + np.arange(count)}

    stream = batches(range(500), cut, ld.load_config("maniqa"), 0)
    pairs = np.array([batch["seed"] for batch in itertools.islice(stream, 256)])
    assert len(np.unique(pairs)) == pairs.size and len(np.unique(pairs[:8] // 1000)) == 64


def first_batches(lists, config, count=40):
    return list(itertools.islice(batches(lists, make_task(config).cut_pairs, config, 0), count))


def test_kept_lists_give_the_same_batches_and_decode_each_plane_once(config, monkeypatch):
    config.train.update(steps_per_draw=2, damaged_share=0.5, draw_by_difference=True)
    lists = training_lists(config)
    expected, kept = first_batches(lists, config), KeptLists(lists, budget=1e9)
    for index in range(len(kept)):
        make_task(config).cut_pairs(kept[index], np.random.default_rng(0), 500)
    monkeypatch.setattr("listdec_jax.data.lists.decode_png", None)
    assert jax.tree.all(jax.tree.map(np.array_equal, first_batches(kept, config), expected))


def test_what_is_kept_stays_within_the_budget(config):
    lists, cut = training_lists(config), make_task(config).cut_pairs
    budget = 1.5 * lists[0].decoded_bytes
    tracemalloc.start()
    kept = KeptLists(lists, budget)
    for index in range(len(kept)):
        cut(kept[index], np.random.default_rng(0), 200)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(kept) > 1 and budget / 2 < held < budget


def test_a_window_is_drawn_as_numpy_draws_by_weight():
    weights = np.random.default_rng(0).random((3, 4))
    rng = np.random.default_rng(1)
    expected = [divmod(rng.choice(12, p=weights.ravel() / weights.sum()), 4) for _ in range(50)]
    drawn = _windows_by_weight(np.full(50, 2), {2: weights}, np.random.default_rng(1))
    assert np.array_equal(drawn, expected)
