"""The batches that training draws from the lists."""

import functools
import gc
import hashlib
import itertools
import threading
import tracemalloc

import jax
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.data.input_pipeline import batches
from listdec_jax.data.lists import CandidateList, KeptLists
from listdec_jax.data.pairs import _cumulative_shares, _draw_from_each, cut_pairs
from listdec_jax.training.tasks import make_task
from listdec_jax.video.images import encode_png
from tests.support import random_frame, training_lists

# Printed by `digest_of_batches` under release 0.4.0.
RELEASED = {
    "cnn": "7f8cf626e8591c70",
    "cnn_short": "048a440a2eb7023e",
    "compact": "32f8c8d85995b19e",
    "comparer": "bbb2c6f885a17b23",
    "maniqa": "3d8592515b593d0e",
    "maniqa_check": "585a542c819c2cfa",
    "maniqa_cpu": "6bf77625ae1565f6",
    "maniqa_cpu:0.2": "0d6ab9ccc3f28a49",
    "maniqa_small": "ad2ded8be5009c23",
    "paper_cnn": "11a12511981158c9",
    "quickstart": "2d309efe9b5b4860",
    "with the previous frame": "744dd0823d68dac4",
}


def made_up_list(seed, height, width, wrong):
    """Makes a list without a codec, so that it is the same on every machine."""
    rng = np.random.default_rng(seed)
    original, previous, intact = (random_frame(rng, height, width) for _ in range(3))

    def features(frame):
        errors = np.abs(frame.y.astype(int) - intact.y)
        by_patch = np.add.reduceat(np.add.reduceat(errors, range(0, height, 32)), range(0, width, 32), 1)
        pngs = dict(zip("yuv", map(encode_png, frame.planes)))
        return pngs | {"patch_psnr": -by_patch, "psnr": -errors.sum(), "packet": b"", "decodable": True}

    candidates = [features(intact), features(intact) | {"decodable": False}]
    for number in range(wrong):
        frame = ld.Frame(*map(np.copy, intact.planes))
        top, left = rng.integers([height // 2, width // 2]) * 2
        for plane in frame.crop(top, left, 20 + 40 * number, width).planes:
            plane[:] = 0 if number == 2 else plane + 1 + 4 * number
        candidates.append(features(frame))
    example = {"original": features(original), "previous": features(previous), "intact": features(intact)}
    example["candidates"] = {name: [candidate[name] for candidate in candidates] for name in candidates[0]}
    return CandidateList(example | {"has_previous": seed > 0, "intra": seed < 2})


@pytest.fixture(scope="module")
def made_up_lists():
    sizes = [(96, 128, 3), (131, 203, 4), (232, 264, 4), (40, 58, 1), (72, 100, 0)]
    # Grain is slow to shuffle a short sequence.
    return 200 * [made_up_list(seed, *size) for seed, size in enumerate(sizes)]


def digest_of_batches(recipe, lists, monkeypatch):
    if recipe == "with the previous frame":
        config = ld.load_config("maniqa_cpu", {"label.scope": "image", "label.reference": "original"})
        config.train.update(damaged_share=0.5, window_spacing=16, candidates_per_draw=2)
        cut = functools.partial(cut_pairs, size=32, offset=2, config=config, previous_margin=8)
    else:
        config = ld.load_config(recipe)
        cut = make_task(config).cut_pairs
    config.seed = 7
    config.train.update(steps_per_draw=3, shuffle_lists=min(config.train.shuffle_lists, 16))
    digest = hashlib.sha256()
    for first_step, host, hosts in [(0, 0, 1), (14, 1, 2)]:
        monkeypatch.setattr(jax, "process_index", lambda host=host: host)
        monkeypatch.setattr(jax, "process_count", lambda hosts=hosts: hosts)
        taken = list(itertools.islice(batches(lists, cut, config, first_step), 7))
        for path, leaf in jax.tree.leaves_with_path(taken):
            digest.update(f"{jax.tree_util.keystr(path)} {leaf.dtype} {leaf.shape}".encode() + leaf.tobytes())
    return digest.hexdigest()[:16]


@pytest.mark.parametrize("recipe", RELEASED)
def test_a_seed_gives_the_batches_that_it_gave_in_an_earlier_release(recipe, made_up_lists, monkeypatch):
    assert digest_of_batches(recipe, made_up_lists, monkeypatch) == RELEASED[recipe]


@pytest.mark.parametrize("taken", [0, 1])
def test_a_stream_prepares_a_draw_unasked_and_its_threads_end_with_it(taken):
    config = ld.load_config("maniqa")
    cuts, workers = threading.Semaphore(0), set()

    def cut(number, rng, count):
        workers.add(threading.current_thread())
        cuts.release()
        return {"seed": np.arange(count)}

    before = set(threading.enumerate())
    stream = batches(range(5000), cut, config, 0)
    for _ in range(taken):
        next(stream)
    assert all(cuts.acquire(timeout=60) for _ in range((taken + 1) * config.train.shuffle_lists))
    threads = set(threading.enumerate()) - before
    del stream
    for thread in threads:
        thread.join(60)
    assert workers <= threads and not any(thread.is_alive() for thread in threads)


def test_a_fault_in_a_cut_reaches_the_caller():
    def cut(number, rng, count):
        raise ld.InputError("no such frame")

    with pytest.raises(ld.InputError, match="no such frame"):
        next(batches(range(5000), cut, ld.default_config(), 0))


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


@pytest.mark.parametrize("window", [32, 256])  # to which the frames are padded
def test_what_is_kept_stays_within_the_budget(config, window):
    config.cnn.window = window
    config.train.draw_by_difference = True
    lists, cut = training_lists(config), make_task(config).cut_pairs
    cut(lists[0], np.random.default_rng(0), 1)  # whatever the first read loads is not the cache's
    budget = 1.5e6
    gc.disable()  # a list that is not kept must go at once
    tracemalloc.start()
    try:
        kept = KeptLists(lists, budget)
        for index in range(len(kept)):
            cut(kept[index], np.random.default_rng(0), 50)
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert budget / 2 < held < 1.05 * budget


def test_a_window_is_drawn_as_numpy_draws_by_weight():
    weights = np.random.default_rng(0).random((3, 4))
    rng = np.random.default_rng(1)
    expected = [rng.choice(12, p=weights.ravel() / weights.sum()) for _ in range(50)]
    drawn = _draw_from_each(50 * [_cumulative_shares(weights)], np.random.default_rng(1))
    assert np.array_equal(drawn, expected)
