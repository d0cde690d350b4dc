"""The batches that training draws from the lists."""

import itertools

import jax
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.data.input_pipeline import batches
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
