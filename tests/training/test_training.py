import itertools
import json
import time

import jax
import numpy as np
import optax
import pytest
from tensorboardX.proto.event_pb2 import Event

import listdec_jax as ld
from listdec_jax.config.load import override
from listdec_jax.data.input_pipeline import batches
from listdec_jax.data.labels import window_labels
from listdec_jax.experiment.datasets import training_datasets
from listdec_jax.experiment.job import train
from listdec_jax.training.loss_scale import loss_scale
from listdec_jax.training.step import initial_state, make_train_step, shard
from listdec_jax.training.task import make_task
from listdec_jax.video.windows import WindowCutter
from listdec_jax.weights.saved import load_model
from tests.support import finished, flags


def history(workdir):
    return json.loads((workdir / "history.json").read_text())


def training_lists(config):
    return training_datasets(config, None)[0].lists("train")


def first_batch(config):
    return next(batches(training_lists(config), make_task(config).cut_pairs, config, 0))


def gradient(config, batch, micro_batches=1):
    """What one step of SGD at rate 1 takes from the parameters."""
    task, sgd = make_task(config), optax.sgd(1.0)
    params = jax.device_get(task.initial_params(config))
    state, _ = make_train_step(task.loss, sgd)(
        {"params": params, "optimiser": sgd.init(params)}, shard(batch, micro_batches)
    )
    return np.concatenate([np.ravel(a - b) for a, b in zip(*map(jax.tree.leaves, (params, state["params"])))])


def test_training_learns(workdir):
    losses = [entry["train/loss"] for entry in history(workdir)]
    assert np.mean(losses[-15:]) < 0.3 * losses[0]
    intra = json.loads((workdir / "results.json").read_text())["sets"]["intra_qp37"]
    assert intra["lists"]["4"]["right"] >= 3 and intra["srocc"] > 0.5  # of 4 held-out lists


def test_two_checkpoints_the_best_weights_and_the_scalars_are_kept(workdir):
    best = min((e for e in history(workdir) if "validation/loss" in e), key=lambda e: e["validation/loss"])
    assert [p.name for p in (workdir / "checkpoints" / "best").iterdir()] == [str(best["step"])]
    assert sorted(p.name for p in (workdir / "checkpoints" / "latest").iterdir()) == ["100", "150"]
    data, logged = b"".join(path.read_bytes() for path in (workdir / "tensorboard").iterdir()), {}
    while data:
        size = int.from_bytes(data[:8], "little")
        event, data = Event.FromString(data[12 : 12 + size]), data[16 + size :]
        logged |= {(event.step, value.tag): value.simple_value for value in event.summary.value}
    assert logged[best["step"], "validation/loss"] == pytest.approx(best["validation/loss"])


def test_four_devices_and_micro_batches_give_the_one_device_gradient(config, python, tmp_path):
    expected = gradient(config, batch := first_batch(config))
    script = (
        "import sys, jax, numpy, tests.support as s, tests.training.test_training as t;"
        "assert jax.device_count() == 4; c = s.tiny_config(*sys.argv[1:3]);"
        "numpy.save(sys.argv[3], t.gradient(c, t.first_batch(c)))"
    )
    finished(python("-c", script, config.data.sources, config.data.dir, tmp_path / "g.npy", devices=4))
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(np.load(tmp_path / "g.npy"), expected, atol=1e-6)
    np.testing.assert_allclose(gradient(config, batch, micro_batches=4), expected, atol=1e-6)


def test_a_killed_and_resumed_run_equals_an_unbroken_one(config, workdir, python, tmp_path):
    config.train.update(steps=150, checkpoint_every=50)
    process = python("-m", "listdec_jax.main", "train", *flags(config), f"--workdir={tmp_path}")
    while process.poll() is None and not (tmp_path / "checkpoints" / "latest" / "50").exists():
        time.sleep(0.01)
    process.kill()
    assert history(tmp_path)[-1]["step"] < 150, process.communicate()
    train(config, tmp_path)
    assert history(tmp_path) == history(workdir)
    assert jax.tree.all(
        jax.tree.map(np.array_equal, *(load_model(w / "model")[1] for w in (tmp_path, workdir)))
    )


def test_a_four_device_checkpoint_resumes_on_one(config, workdir, python, tmp_path):
    config.train.validation_batches = 200  # enough to deadlock XLA, were they all in flight at once
    finished(python("-m", "listdec_jax.main", "train", *flags(config), f"--workdir={tmp_path}", devices=4))
    config.train.steps = 12
    train(config, tmp_path)
    resumed, unbroken = ([entry["train/loss"] for entry in history(w)[:6]] for w in (tmp_path, workdir))
    assert resumed == pytest.approx(unbroken, rel=1e-3)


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


@pytest.mark.slow
def test_float16_follows_float32_and_skips_a_step_that_overflows(config):
    config.maniqa.update(
        window=32, width=16, vit_heads=2, vit_mlp=16, taps=(0,), tabs=1, swin_mlp=16, dropout=0
    )
    config.model, sgd = "maniqa", optax.sgd(1.0)
    expected = gradient(config, batch := first_batch(config))
    config.maniqa.dtype = "float16"
    task = make_task(config)
    step, params = make_train_step(task.loss, sgd), jax.device_get(task.initial_params(config))

    def taken(factor):
        state, _ = step(initial_state(params, sgd) | {"loss_scale": loss_scale(factor)}, shard(batch, 1))
        moved = jax.tree.leaves(jax.tree.map(np.subtract, params, state["params"]))
        return np.concatenate(list(map(np.ravel, moved))), state["loss_scale"]["factor"]

    (scaled, kept), (tiny, _), (overflowed, lowered) = map(taken, (2.0**15, 2.0**-15, 2.0**40))
    assert (
        np.linalg.norm(scaled - expected) < 0.02 * np.linalg.norm(expected) < np.linalg.norm(tiny - expected)
    )
    assert task.scales_loss and not overflowed.any() and kept == 2**15 and lowered < 2.0**40


def test_labels_in_the_step_equal_the_stored_ones(config):
    candidate_list = training_lists(config)[0]
    windows = [
        tuple(p[None] for p in WindowCutter(f, 32)(96, 64))
        for f in (candidate_list.frame(2), candidate_list.original)
    ]
    assert window_labels(*windows, config.label) == pytest.approx(
        candidate_list.column("patch_psnr")[2, 3, 2] / 50, abs=1e-4
    )
    config.label.metric = "ssim"
    assert window_labels(*windows, config.label) == pytest.approx(
        candidate_list.column("patch_ssim")[2, 3, 2], abs=1e-4
    )


class Brightness:
    """Stands in for a network: scores a window by its first sample."""

    def from_planes(self, planes):
        return planes[0]

    def apply(self, variables, pixels, keys, mutable):
        return pixels[:, 0, 0] / 255, {}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, 0.5 * (0.8 - 0.2543) ** 2 + 0.5 * 0.25),
        ({"loss.rcpl": False}, (0.8 - 0.2543) ** 2),
        ({"loss.regression": "l1", "loss.weighting": "sum"}, 0.8 - 0.2543 + 0.25),
        ({"loss.rcpl": False, "label.scope": "image"}, (0.8 - 0.6) ** 2),
        ({"loss.rcpl": False, "label.psnr_range": "10,50"}, (0.8 - 0.0678) ** 2),
        ({"loss.rcpl": False, "label.metric": "ssim"}, (0.8 - 0.96) ** 2),
    ],
)
def test_the_loss_by_hand(settings, expected):
    from listdec_jax.training.losses import loss_function, window_loss

    def grey(level):  # 204 and 153 become RGB 219 and 160: 12.71 dB
        return np.full((1, 32, 32), level, np.uint8), *np.full((2, 1, 18, 18), 128, np.uint8)

    override(config := ld.default_config(), settings)
    batch = {
        "candidate": grey(204),
        "intact": grey(153),
        "original": grey(153),
        "image_fidelity": np.array([30.0]),
    }
    metrics = window_loss(Brightness(), loss_function(config.loss), config, {}, batch, False)
    assert metrics["loss"] == pytest.approx(expected, abs=2e-3)


def test_a_non_finite_loss_stops_the_run_and_saves_nothing(config, tmp_path):
    config.train.learning_rate = 1e30
    with pytest.raises(ld.InputError, match="stopped at step 2: non-finite loss"):
        train(config, tmp_path)
    assert not (tmp_path / "model").exists()


def test_a_run_does_not_resume_under_other_settings(config, workdir):
    config.loss.alpha = 0.1
    with pytest.raises(ld.InputError, match=r"loss.alpha = 0.5, not 0.1"):
        train(config, workdir)


def test_more_training_lists_are_changes_to_the_first(config):
    (plain,) = training_datasets(config, None)
    config.data.also = "sets=intra_qp37,inter_qp22; codec=h264 flips=late;"
    first, same, inter, h264 = written = training_datasets(config, None)
    structured = [{"sets": ("intra_qp37", "inter_qp22")}, {"codec": "h264", "flips": "late"}]
    for config.data.also in (structured, repr(structured)):
        assert [d.aliases for d in training_datasets(config, None)] == [d.aliases for d in written]
    assert plain.fingerprint == first.fingerprint == same.fingerprint != h264.fingerprint
    assert (inter.name, h264.name, config.data.train.codec) == ("inter_qp22", "intra_qp37", "hevc")
    for changes, cause in {
        "codec=vp9": "data.also: config key data.train.codec must be one of",
        "flip=late": "did you mean data.train.flips",
        "views": "takes a value like 0",
        "flips=resync": "need views",
        "[1]": "must be a list like",
    }.items():
        config.data.also = changes
        with pytest.raises(ld.InputError, match=cause):
            training_datasets(config, None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "widths", "optimiser"), [("compact", "8,16,16", "adam"), ("comparer", "8,8", "muon")]
)
def test_the_nets_that_map_damage_learn_in_the_same_loop(config, tmp_path, model, widths, optimiser):
    override(config, {"model": model, f"{model}.widths": widths, f"{model}.window": 64})
    config.train.update(steps=200, optimiser=optimiser)
    config.train.checkpoint_every = 100
    results = ld.train_and_evaluate(config, tmp_path)
    misranked = [entry["train/misranked"] for entry in history(tmp_path)]
    assert np.mean(misranked[-20:]) < 0.15 and results["sets"]["intra_qp37"]["lists"]["4"]["right"] >= 3


def test_frozen_parts_keep_their_weights_and_have_no_optimiser_state(config, tmp_path):
    config.train.freeze, config.train.weight_decay = ("conv", "hidden*/bias"), 0.1
    task = make_task(config)
    start = task.initial_params(config)
    for config.train.steps in (2, 4):
        train(config, tmp_path)
    same = jax.tree.map(np.array_equal, start, load_model(tmp_path / "model")[1])
    assert same["conv"] == {"kernel": True, "bias": True} and not any(same["score"].values())
    assert same["hidden1"] == same["hidden2"] == {"kernel": False, "bias": True}
    adam, _ = initial_state(start, optax.adam(1.0), frozen=config.train.freeze)["optimiser"]
    assert {name: list(part) for name, part in adam.mu.items()} == {
        "hidden1": ["kernel"],
        "hidden2": ["kernel"],
        "score": ["bias", "kernel"],
    }
    for config.train.freeze, cause in [
        (("con",), "no part con; did you mean conv"),
        (("*",), "nothing to train"),
    ]:
        with pytest.raises(ld.InputError, match=cause):
            train(config, tmp_path / "other")
