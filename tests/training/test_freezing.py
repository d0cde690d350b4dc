"""Training only parts of a network."""

import jax
import numpy as np
import optax
import pytest

import listdec_jax as ld
from listdec_jax.experiment.job import train
from listdec_jax.training.step import initial_state
from listdec_jax.training.tasks import make_task
from listdec_jax.weights.saved import load_model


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
