"""Runs that have ceased to learn."""

import json

import flax.linen as nn
import jax.numpy as jnp
import pytest

import listdec_jax as ld
from listdec_jax.experiment.job import train
from listdec_jax.training.watchdog import Watchdog


class Dead(nn.Module):
    @nn.compact
    def __call__(self, rgb):
        return nn.relu(nn.Dense(1)(rgb.mean((1, 2))) - 100)


def with_an_infinite_slope(score):
    return jnp.sqrt(score - score)


def sometimes_with_an_infinite_slope(score, label):
    return jnp.sqrt((score - label) ** 2 * (label[0] > label[1]))


def test_a_run_whose_scores_are_all_zero_stops(config, tmp_path):
    config.model, config.train.steps, config.train.checkpoint_every = Dead, 1000, 1000
    with pytest.raises(ld.InputError, match="step 100: every score has been 0 for 100 steps"):
        train(config, tmp_path)


@pytest.mark.parametrize(("steps", "stop"), [(1000, 30), (6, 6)])
def test_a_run_whose_steps_keep_being_skipped_stops(config, tmp_path, steps, stop):
    config.loss.function = with_an_infinite_slope
    config.train.update(steps=steps, checkpoint_every=1000, log_every=1000)
    with pytest.raises(ld.InputError, match=f"step {stop}: {stop} of the last {stop} steps were skipped"):
        train(config, tmp_path)
    assert not (tmp_path / "model").exists()


def test_the_share_of_skipped_steps_is_logged(config, tmp_path):
    config.loss.function = sometimes_with_an_infinite_slope
    config.train.update(steps=20, checkpoint_every=20, log_every=20)
    train(config, tmp_path)
    (entry,) = json.loads((tmp_path / "history.json").read_text())
    assert 0 < entry["train/skipped"] < 1 and entry["train/gradient_norm"] > 0


def test_float16_may_skip_while_its_loss_scale_settles_and_is_named_when_it_never_does():
    watchdog = Watchdog(steps=1000, in_float16=True)
    for step in range(500):
        watchdog.check_step(step, {"loss": 0.1, "gradient_norm": 1.0, "skipped": step < 24 or step % 50 == 0})
    with pytest.raises(ld.InputError, match="float16 overflows"):
        for step in range(500, 560):
            watchdog.check_step(step, {"loss": float("nan"), "gradient_norm": 1.0, "skipped": step % 3 > 0})


@pytest.mark.parametrize(("high_steps", "warnings"), [(40, 0), (400, 1)])
def test_a_norm_that_stays_high_gets_one_warning_and_a_spike_none(capsys, high_steps, warnings):
    watchdog = Watchdog(steps=2000, in_float16=False)
    for step, norm in enumerate(500 * [8.0] + high_steps * [200.0] + 500 * [8.0]):
        watchdog.check_step(step, {"loss": 0.1, "gradient_norm": norm, "skipped": False})
    assert capsys.readouterr().err.count("up from 8; the run may be unstable") == warnings
