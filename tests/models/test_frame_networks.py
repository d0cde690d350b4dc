"""A user's fully convolutional network trains, saves and scores as plain Flax would score it."""

import json

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import listdec_jax as ld
from listdec_jax.experiment.job import train
from listdec_jax.scoring.tiles import TileScorer
from listdec_jax.training.tasks import make_task
from listdec_jax.weights.architectures import build_model
from tests.support import finished, history, random_frame, write_y4m

MINE = """
import flax.linen as nn, jax.numpy as jnp

class Edges(nn.Module):
    @nn.compact
    def __call__(self, y, u, v, previous, train):
        edges = [jnp.abs(jnp.diff(y, axis=axis, prepend=0)) for axis in (1, 2)]
        x = jnp.log1p(jnp.stack([*edges, jnp.abs(y - previous[0]) * (previous[0] > 0)], -1))
        x = nn.BatchNorm(use_running_average=not train, momentum=0.8)(nn.Conv(8, (4, 4), strides=4)(x))
        return nn.Conv(1, (3, 3))(nn.relu(x))

def loss(logits, intact_logits, errors):
    return (nn.softplus(intact_logits - logits) * (errors > 0)).mean((1, 2))
"""


class Wide(nn.Module):
    """Sees `reach` pixels to each side, or with none, all of its input."""

    cell: int = 4
    reach: int = 40

    @nn.compact
    def __call__(self, y, u, v):
        x = nn.Conv(2, (self.cell, self.cell), strides=self.cell)(y[..., None] / 255)
        if not self.reach:
            return (x - 5 * x.mean((1, 2), keepdims=True)).sum(-1) + u.mean((1, 2), keepdims=True) / 255
        return nn.Conv(1, (3, 3), kernel_dilation=self.reach // self.cell)(x)


class OfNNX(nnx.Module):
    def __init__(self, rngs):
        self.conv = nnx.Conv(1, 1, (8, 8), strides=8, rngs=rngs)

    def __call__(self, y, u, v, has_previous):
        return self.conv(y[..., None] / 255)[..., 0] + has_previous[:, None, None]


class OneScore(nn.Module):
    @nn.compact
    def __call__(self, y, u, v):
        return nn.Dense(1)(y.mean(1))


class OfOneSize(nn.Module):
    @nn.compact
    def __call__(self, y, u, v):
        return nn.Dense(y.shape[-1])(y)


@pytest.mark.parametrize(("cell", "reach", "tiled_by"), [(1, 8, 32), (4, 40, 64), (32, 32, 32), (4, 0, None)])
def test_tiles_give_the_map_of_the_whole_frame(cell, reach, tiled_by):
    model = build_model(Wide, {"cell": cell, "reach": reach})
    params = model.initial_params(jax.random.key(0))
    frame = random_frame(np.random.default_rng(0), 64, 1088)
    scorer = TileScorer(model, params)
    (ours,) = scorer.score_maps([frame])

    planes = (plane[None].astype(np.float32) for plane in frame.planes)
    logits = np.asarray(Wide(cell, reach).apply(params["variables"], *planes)).reshape(64 // cell, -1)
    by_pixel = -np.logaddexp(0, logits).repeat(cell, 0).repeat(cell, 1)
    assert ours == pytest.approx(by_pixel.reshape(4, 16, -1, 16).mean((1, 3)), abs=1e-5)
    assert (scorer._reach, scorer.sees_previous) == (tiled_by, False)


def test_an_nnx_module_is_told_of_the_previous_frame_at_any_size():
    model = build_model(OfNNX, {})
    scorer = TileScorer(model, model.initial_params(jax.random.key(0)))
    frame = random_frame(np.random.default_rng(0), 37, 70)
    assert scorer.score_maps([frame])[0].shape == (3, 5)
    assert scorer.score([frame], frame) < scorer.score([frame]) - 0.1


@pytest.mark.parametrize(("network", "cause"), [(OneScore, "must give a map"), (OfOneSize, "OfOneSize")])
def test_a_module_that_cannot_map_any_frame_is_refused(config, network, cause):
    config.model = network
    with pytest.raises(ld.InputError, match=cause):
        make_task(config).check()


def test_the_evidence_loss_is_its_formula(config):
    config.model, config.model_options = Wide, {"cell": 16, "reach": 16, "window": 32}
    config.loss.update(function="evidence", alpha=0.25)
    task = make_task(config)
    params = task.model.initial_params(jax.random.key(1))
    intact = tuple(plane[None] for plane in random_frame(np.random.default_rng(0), 32, 32).planes)
    candidate = (intact[0].copy(), *intact[1:])
    candidate[0][0, :16, 16:] //= 2
    batch = {"candidate": candidate, "intact": intact, "previous": intact}

    ours, theirs = (
        np.logaddexp(0, Wide(16, 16).apply(params["variables"], *map(jnp.float32, planes)))[0, ..., 0]
        for planes in (candidate, intact)
    )
    of_pair = np.logaddexp(0, -2 * np.arcsinh((ours - theirs).sum()))
    of_block = np.logaddexp(0, theirs[0, 1] - ours[0, 1])
    assert task.loss(params, batch, False)["loss"] == pytest.approx(
        0.75 * of_pair + 0.25 * of_block, rel=1e-4
    )


@pytest.mark.parametrize("loss", ["blocks", "mine.py:loss"])
@pytest.mark.slow
def test_it_learns_and_then_ranks_in_a_new_process(config, frames, python, tmp_path, loss, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    config.model, config.loss.function = "mine.py:Edges", loss
    config.train.update(steps=60, checkpoint_every=60, log_every=20, learning_rate=0.01)
    train(config, tmp_path / "run")
    first, *_, last = (
        entry["train/misranked"] for entry in history(tmp_path / "run") if "train/loss" in entry
    )
    assert last < first

    noisy = frames[0].y.copy()
    noisy[48:96:2, 48:96] //= 2
    write_y4m(tmp_path / "a.y4m", [ld.Frame(noisy, frames[0].u, frames[0].v)])
    write_y4m(tmp_path / "b.y4m", frames[:1])
    ranked = python("-m", "listdec_jax.main", "rank", "a.y4m", "b.y4m", "--model=run", "--trust", "--json")
    assert json.loads(finished(ranked))["best"] in (1, "b.y4m")
