from types import SimpleNamespace

import jax
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.experiment.planning.flops import count_flops
from listdec_jax.models.remat import LEVELS
from listdec_jax.training.memory import memory_of, task_that_fits
from listdec_jax.training.tasks import make_task

GIB = 1 << 30
T4 = SimpleNamespace(platform="gpu", compute_capability="7.5")
TINY = {"window": 32, "width": 16, "vit_heads": 2, "vit_mlp": 32, "taps": (0, 1), "swin_mlp": 16}


@pytest.mark.parametrize(
    ("memory", "devices", "changes", "remat"),
    [
        (15, 1, {}, "attention"),
        pytest.param(10, 1, {}, True, marks=pytest.mark.slow),
        pytest.param(15, 2, {"train.batch_size": 16, "train.accumulate": 4}, False, marks=pytest.mark.slow),
        (0, 1, {}, True),
        (80, 1, {"maniqa.remat": "true"}, True),
        (1, 1, {"maniqa.remat": "False"}, False),
    ],
)
def test_less_is_recomputed_where_the_papers_step_has_room(memory, devices, changes, remat):
    config = ld.load_config("maniqa", changes)
    assert task_that_fits(config, T4, devices, memory * GIB).model.remat == remat


@pytest.mark.slow
def test_a_tpu_keeps_its_loops_however_much_room_it_has():
    config = ld.load_config("maniqa", {f"maniqa.{key}": value for key, value in TINY.items()})
    assert task_that_fits(config, SimpleNamespace(platform="tpu"), 1, 95 * GIB).model.remat == "activations"


def test_a_gpu_has_more_memory_than_it_reports_unless_jax_may_take_less(monkeypatch):
    def reporting(platform, gibibytes):
        return SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": gibibytes * GIB})

    assert memory_of(jax.devices("cpu")[0]) is None
    assert memory_of(reporting("tpu", 12)) == 12 * GIB and memory_of(reporting("gpu", 12)) == 16 * GIB
    monkeypatch.setenv("XLA_PYTHON_CLIENT_MEM_FRACTION", ".9")
    assert memory_of(reporting("gpu", 18)) == 20 * GIB
    monkeypatch.setenv("XLA_PYTHON_CLIENT_MEM_FRACTION", ".3")
    assert memory_of(reporting("gpu", 6)) == 8 * GIB


def test_an_unknown_level_is_refused(refused):
    assert "must be one of False, True, auto" in refused("--config=maniqa", "--config.maniqa.remat=some")


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_each_level_gives_the_same_gradient_for_more_arithmetic():
    config = ld.load_config("maniqa_small", {f"maniqa.{key}": value for key, value in TINY.items()})
    config.maniqa.update(dtype="float16", dropout=0.1)
    params = make_task(config).initial_params(config)
    pixels = np.random.default_rng(0).integers(256, size=(2, 32, 32, 3), dtype=np.uint8)
    keys = jax.random.split(jax.random.key(0), 2)
    gradients, flops = [], []
    for level in LEVELS:
        model = make_task(config, remat=level).model
        gradient = jax.grad(lambda params, model=model: model.apply({"params": params}, pixels, keys).sum())
        gradients.append(np.concatenate(list(map(np.ravel, jax.tree.leaves(jax.jit(gradient)(params))))))
        flops.append(count_flops(jax.make_jaxpr(gradient)(params).jaxpr))
    assert flops[0] < flops[1] < flops[2]
    for gradient in gradients[:-1]:
        assert np.linalg.norm(gradient - gradients[-1]) < 1e-3 * np.linalg.norm(gradient)
