"""A user's modules, in Linen and NNX: the previous frame, dropout, BatchNorm, and their saved form."""

import json
import shutil

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import listdec_jax as ld
from listdec_jax.experiment.job import train
from listdec_jax.scoring.windows import WindowScorer
from listdec_jax.training.tasks import make_task
from listdec_jax.video.convert import from_rgb
from listdec_jax.weights.architectures import build_model
from listdec_jax.weights.saved import load_model, save_model
from tests.support import finished, random_frame, training_lists, training_losses, write_y4m


class InLinen(nn.Module):
    @nn.compact
    def __call__(self, rgb, train):
        x = nn.BatchNorm(use_running_average=not train, momentum=0.0)(rgb.mean((1, 2)))
        x = nn.Dropout(0.5, deterministic=not train)(nn.Dense(16)(x))
        noise = jax.random.normal(self.make_rng("noise"), (len(x), 1)) if train else 0
        return nn.Dense(1)(x) + noise


class InNNX(nnx.Module):
    def __init__(self, hidden=16, *, rngs):
        self.norm = nnx.BatchNorm(3, momentum=0.0, rngs=rngs)
        self.layers = nnx.Sequential(
            nnx.Linear(3, hidden, rngs=rngs),
            nnx.Dropout(0.5, rngs=nnx.Rngs(0)),
            nnx.Linear(hidden, 1, rngs=rngs),
        )

    def __call__(self, rgb):
        return self.layers(self.norm(rgb.mean((1, 2))))


class Change(nn.Module):
    """Scores minus the change from the previous frame's window, within its margin."""

    @nn.compact
    def __call__(self, rgb, previous, has_previous):
        margin = (previous.shape[1] - rgb.shape[1]) // 2
        middle = previous[:, margin : margin + rgb.shape[1], margin : margin + rgb.shape[2]]
        change = jnp.where(has_previous, -jnp.abs(rgb - middle).mean((1, 2, 3)), 7)
        return change * self.param("gain", nn.initializers.ones, ())


@pytest.mark.parametrize("network", [InLinen, InNNX])
def test_a_pair_shares_its_random_numbers_and_its_batch_statistics(network):
    model = build_model(network, {"window": 32})
    params = model.initial_params(jax.random.key(0))
    dark, bright = np.random.default_rng(0).integers(100, size=(2, 8, 32, 32, 3), dtype=np.uint8)
    bright += 100

    def scored(versions, seed):
        return model.score_versions(params, versions, keys=jax.random.split(jax.random.key(seed), 8))

    (first, second), _ = scored([dark, dark], seed=1)
    assert np.array_equal(first, second) and not np.allclose(first, scored([dark, dark], seed=2)[0][0])
    means = [
        leaf for path, leaf in jax.tree.leaves_with_path(scored([dark, bright], 1)[1]) if "mean" in str(path)
    ]
    np.testing.assert_allclose(means[0], np.mean([dark, bright], (0, 1, 2, 3)) / 255, rtol=1e-4)


@pytest.mark.slow
def test_an_nnx_module_trains_resumes_and_scores_as_itself(config, frames, tmp_path):
    config.model = InNNX
    config.model_options.update(window=32, hidden=4)
    train(config, tmp_path / "whole")
    for config.train.steps in (2, 6):
        train(config, tmp_path / "resumed")
    assert training_losses(tmp_path / "resumed") == training_losses(tmp_path / "whole")

    variables = load_model(tmp_path / "whole" / "model", network=InNNX)[1]["variables"]
    norm, layers = (
        variables["state"]["norm"] | variables["params"]["norm"],
        variables["params"]["layers"]["layers"],
    )
    frame = frames[0].crop(0, 0, 32, 32)
    x = (ld.to_rgb(frame).mean((0, 1)) / 255 - norm["mean"]) / np.sqrt(norm["var"] + 1e-5)
    x = (x * norm["scale"] + norm["bias"]) @ layers["0"]["kernel"] + layers["0"]["bias"]
    by_hand = x @ layers["2"]["kernel"] + layers["2"]["bias"]
    assert norm["mean"].min() > 0.1
    assert ld.load_scorer(tmp_path / "whole", network=InNNX).score([frame]) == pytest.approx(
        by_hand, rel=1e-3
    )


@pytest.mark.parametrize(("margin", "offset"), [(0, 0), (8, 4)])
def test_the_previous_window_lies_where_the_candidates_does(margin, offset):
    model = build_model(Change, {"window": 32, "previous_margin": margin, "window_offset": offset})
    scorer = WindowScorer(model, model.initial_params(jax.random.key(0)))
    rng = np.random.default_rng(0)
    for shape in ((70, 100), (20, 40)):
        still, other = (from_rgb(np.dstack(3 * [random_frame(rng, *shape).y])) for _ in range(2))
        for candidates in ([still, other], [ld.to_rgb(still), ld.to_rgb(other)]):
            same, changed = scorer.score(candidates, previous=still)
            assert same == pytest.approx(0, abs=1e-6) and changed < -0.1
    assert scorer.score([still]).tolist() == [7]


@pytest.mark.parametrize("sampled", [False, True])
def test_equal_windows_differ_if_their_previous_ones_do(sampled):
    model = build_model(Change, {"window": 32})
    scorer = WindowScorer(model, model.initial_params(jax.random.key(0)))
    black, half_white = np.zeros((2, 32, 64, 3), np.uint8)
    half_white[:, 32:] = 255
    (scores,) = (scorer.with_sampling() if sampled else scorer).score_maps([black], half_white)
    assert scores.tolist() == [[0, -1]]


def test_only_a_model_that_asks_gets_the_previous_frame_and_never_in_an_intra_list(config):
    def batch(kind):
        config.data.train.sets = (f"{kind}_qp37",)
        lists = training_lists(config)
        return [
            make_task(config).cut_pairs(listed, np.random.default_rng(0), 4)
            for listed in (lists[0], lists[1])
        ]

    assert not any("previous" in pairs for pairs in batch("intra"))
    config.model = Change
    assert not any(pairs["has_previous"].any() for pairs in batch("intra"))


class Learner(nn.Module):
    @nn.compact
    def __call__(self, rgb, previous):
        return nn.Dense(1, kernel_init=nn.initializers.zeros)(jnp.abs(rgb - previous).mean((1, 2)))


@pytest.mark.slow
def test_a_model_that_needs_the_previous_frame_succeeds(config, python, tmp_path):
    # Every candidate is noise of one kind. The intact one differs only in repeating the previous frame.
    rng = np.random.default_rng(0)
    for split, count in {"train": 4, "validation": 1, "test": 8}.items():
        for number in range(count):
            intact, *wrong = (random_frame(rng, 64, 64) for _ in range(4))
            for name, frame in zip(("intact", "previous", "a", "b", "c"), (intact, intact, *wrong)):
                write_y4m(tmp_path / "lists" / split / str(number) / f"{name}.y4m", [frame])
    config.model = Learner
    config.data.sources = str(tmp_path / "lists")
    config.train.update(steps=30, learning_rate=0.05, checkpoint_every=30)
    assert ld.train_and_evaluate(config, tmp_path / "run")["sets"]["decoded"]["lists"]["4"]["right"] == 8

    videos = [
        write_y4m(tmp_path / f"{name}.y4m", [intact, last]) for name, last in (("a", wrong[0]), ("b", intact))
    ]
    ranked = python("-m", "listdec_jax.main", "rank", *videos, f"--model={tmp_path}/run", "--trust", "--json")
    assert json.loads(finished(ranked))["best"] == str(videos[1])


def test_a_saved_model_brings_its_code_along(tmp_path):
    project = tmp_path / "project"
    project.mkdir()
    (project / "gains_of_the_net.py").write_text("GAIN = 3\n")
    (project / "net.py").write_text(
        "import flax.linen as nn\nfrom gains_of_the_net import GAIN\n"
        "class Net(nn.Module):\n    @nn.compact\n    def __call__(self, rgb):\n"
        "        return GAIN * rgb.mean((1, 2, 3)) * self.param('one', nn.initializers.ones, ())\n"
    )
    model = build_model(f"{project}/net.py:Net", {})
    save_model(project / "model", model, model.initial_params(jax.random.key(0)))
    moved = shutil.move(project / "model", tmp_path / "moved")
    shutil.rmtree(project)
    assert not any(str(tmp_path).encode() in path.read_bytes() for path in moved.rglob("*") if path.is_file())
    assert sorted(path.name for path in moved.glob("code/*.py")) == ["gains_of_the_net.py", "net.py"]
    assert ld.load_scorer(moved, trust=True).score([np.full((64, 64, 3), 255, np.uint8)]) == pytest.approx(
        [3]
    )


def test_a_released_model_that_names_previous_still_gets_none(tmp_path):
    class Optional(nn.Module):
        @nn.compact
        def __call__(self, rgb, previous=None):
            return jnp.full(len(rgb), previous is None) * self.param("one", nn.initializers.ones, ())

    model = build_model(Optional, {})
    save_model(tmp_path, model, model.initial_params(jax.random.key(0)))
    black = np.zeros((64, 64, 3), np.uint8)
    assert ld.load_scorer(tmp_path, network=Optional).score([black], black) == 0
    as_released = {"format_version": 2, "architecture": "mine.py:Optional", "settings": {"window": 64}}
    (tmp_path / "model.json").write_text(json.dumps(as_released))
    assert ld.load_scorer(tmp_path, network=Optional).score([black], black) == 1
