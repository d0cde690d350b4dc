import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import safetensors.numpy

import listdec_jax as ld
from listdec_jax.training.tasks import make_task
from listdec_jax.weights import legacy
from listdec_jax.weights.saved import load_model, save_model


def test_a_saved_model_is_whole_and_checked(config, tmp_path):
    model = make_task(config).model
    save_model(tmp_path, model, params := model.initial_params(jax.random.key(0)))
    loaded, weights = load_model(tmp_path)
    assert loaded == model and jax.tree.all(jax.tree.map(np.array_equal, weights, params))

    good = json.loads((tmp_path / "model.json").read_text())
    for change, cause in [
        ({"format_version": 99}, "newer listdec_jax"),
        ({"settings": good["settings"] | {"hidden": 7}}, "hidden1/bias has shape"),
    ]:
        (tmp_path / "model.json").write_text(json.dumps(good | change))
        with pytest.raises(ld.InputError, match=cause):
            load_model(tmp_path)


def test_weights_that_an_earlier_release_saved_in_bfloat16_are_read():
    stored = {"kernel": np.array([[1.5, -2]], jnp.bfloat16), "mean": np.float32([0.1])}
    read = legacy.read_weights(safetensors.numpy.save(stored))
    assert (read["kernel"].tolist(), read["mean"].tolist()) == ([[1.5, -2]], stored["mean"].tolist())
