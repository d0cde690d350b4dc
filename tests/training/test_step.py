"""The training step: on several devices, in micro-batches, and in float16."""

import flax.linen as nn
import jax
import numpy as np
import optax
import pytest
from flax import nnx

from listdec_jax.data.input_pipeline import batches
from listdec_jax.training.step import initial_state, loss_scale, make_train_step, shard
from listdec_jax.training.tasks import make_task
from tests.support import finished, training_lists


def first_batch(config):
    return next(batches(training_lists(config), make_task(config).cut_pairs, config, 0))


def gradient(config, batch, micro_batches=1):
    """Returns what one step of SGD at rate 1 takes from the parameters, as one flat array."""
    task = make_task(config)
    sgd = optax.sgd(1.0)
    params = jax.device_get(task.initial_params(config))
    state, _ = make_train_step(task.loss, sgd)(
        {"params": params, "optimiser": sgd.init(params)}, shard(batch, micro_batches)
    )
    return np.concatenate([np.ravel(a - b) for a, b in zip(*map(jax.tree.leaves, (params, state["params"])))])


@pytest.mark.slow
def test_four_devices_and_micro_batches_give_the_one_device_gradient(config, python, tmp_path):
    expected = gradient(config, batch := first_batch(config))
    script = (
        "import sys, jax, numpy, tests.support as s, tests.training.test_step as t;"
        "assert jax.device_count() == 4; c = s.tiny_config(*sys.argv[1:3]);"
        "numpy.save(sys.argv[3], t.gradient(c, t.first_batch(c)))"
    )
    finished(python("-c", script, config.data.sources, config.data.dir, tmp_path / "g.npy", devices=4))
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(np.load(tmp_path / "g.npy"), expected, atol=1e-6)
    np.testing.assert_allclose(gradient(config, batch, micro_batches=4), expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_float16_follows_float32_and_skips_a_step_that_overflows(config):
    config.maniqa.update(
        window=32, width=16, vit_heads=2, vit_mlp=16, taps=(0,), tabs=1, swin_mlp=16, dropout=0
    )
    config.model = "maniqa"
    sgd = optax.sgd(1.0)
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


class Normalised(nn.Module):
    rate: float

    @nn.compact
    def __call__(self, rgb, train):
        x = nn.BatchNorm(use_running_average=not train)(nn.Conv(4, (8, 8), strides=8)(rgb))
        # With a rate, the network is random, and yet its scores do not depend on the draw.
        noise = nn.Dropout(self.rate, deterministic=not train)(x).mean((1, 2, 3))
        return nn.Dense(1)(nn.relu(x).mean((1, 2)))[:, 0] + 0 * noise


class NormalisedNNX(nnx.Module):
    def __init__(self, rngs):
        self.conv, self.norm = nnx.Conv(3, 4, (8, 8), strides=8, rngs=rngs), nnx.BatchNorm(4, rngs=rngs)

    def __call__(self, rgb):
        return nnx.relu(self.norm(self.conv(rgb))).mean((1, 2, 3))


def steps_with_batchnorm(config):
    """Gives what a step does to the weights and the averages, for each way in which BatchNorm is called."""
    moves = []
    for network, options in [(Normalised, {"rate": 0.0}), (Normalised, {"rate": 0.5}), (NormalisedNNX, {})]:
        config.model, config.model_options = network, {"window": 32, **options}
        moves.append(gradient(config, first_batch(config), micro_batches=2))
    return np.concatenate(moves)


@pytest.mark.slow
def test_a_users_batchnorm_sees_the_whole_batch_on_any_number_of_devices(config, python, tmp_path):
    expected = steps_with_batchnorm(config)
    script = (
        "import sys, numpy, tests.support as s, tests.training.test_step as t;"
        "numpy.save(sys.argv[3], t.steps_with_batchnorm(s.tiny_config(*sys.argv[1:3])))"
    )
    finished(python("-c", script, config.data.sources, config.data.dir, tmp_path / "g.npy", devices=4))
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(np.load(tmp_path / "g.npy"), expected, atol=2e-4)
