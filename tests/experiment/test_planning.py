import json
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import pytest

import listdec_jax as ld
from listdec_jax.compilation.steps import compiler_options
from listdec_jax.experiment.planning import steps
from listdec_jax.experiment.planning.chips import chip_of
from listdec_jax.experiment.planning.estimate import estimate
from listdec_jax.experiment.planning.flops import count_flops
from tests.support import finished

SMALL = {
    "cnn": {"cnn.window": 32, "cnn.filters": 8, "cnn.hidden": 8},
    "maniqa": {"maniqa.window": 32, "maniqa.taps": "0", "maniqa.tabs": 1, "maniqa.dtype": "auto"},
    "compact": {"compact.window": 64, "compact.widths": "8,8,8"},
    "comparer": {"comparer.widths": "8,8", "train.optimiser": "muon"},
}


def small(model):
    return {"model": model, "train.batch_size": 8, **SMALL[model]}


def lowered(step, platform):
    return jax.jit(step.function).trace(*step.arguments).lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.slow
@pytest.mark.parametrize("model", SMALL)
def test_both_steps_lower_for_cuda_with_an_accelerators_paths(model):
    config = ld.load_config("maniqa_small", small(model))
    training, scoring = (
        lowered(make(config, jax.devices()[:1]), "cuda") for make in (steps.training_step, steps.scoring)
    )
    assert "stablehlo.convolution" in training
    products = [line for line in scoring.splitlines() if "dot_general" in line or ".convolution" in line]
    assert products and all("HIGHEST" in line for line in products)


@pytest.mark.slow
@pytest.mark.lowering
@pytest.mark.parametrize(("devices", "names"), [(1, ("T4", "TPU")), (4, ("A100",))])
def test_the_papers_network_lowers_as_each_accelerator_would_get_it(python, devices, names):
    found = json.loads(finished(python("-m", "tests.experiment.lowering", *names, devices=devices)))
    expected = {"T4": ("f16", 0, 15), "A100": ("bf16", 1, 13.5), "TPU": ("bf16", 0, 15)}
    for name in names:
        low_precision, fused, teraflops = expected[name]
        training, in_float32, in_bfloat16 = (found[name][key] for key in ("training", "float32", "bfloat16"))
        # A plain f32 would be a product that we call float32, and that the chip rounds.
        assert training["operands"] == [low_precision, "f32 exact"], name
        assert (in_float32["operands"], in_bfloat16["operands"]) == (["f32 exact"], ["bf16", "f32 exact"])
        assert [len(step["kernels"]) for step in found[name].values()] == [2 * fused, 0, fused], name
        assert training["all_reduce"] or devices == 1
        # With nothing recomputed, 16 windows take three times the 276 GFLOP of one forward pass each.
        assert 13.2e12 < devices * training["flops"] < teraflops * 1e12, name
        assert in_bfloat16["flops"] == pytest.approx(in_float32["flops"], rel=0.01)


def test_a_t4_has_no_bfloat16_units():
    t4, l4 = (chip_of(SimpleNamespace(device_kind=kind)) for kind in ("Tesla T4", "NVIDIA L4"))
    assert (t4.rate("float16"), t4.rate("bfloat16"), t4.rate("float32")) == (65e12, 8.1e12, 8.1e12)
    assert l4.rate("bfloat16") == l4.rate("float16") == 121e12


def planned(compiler, *arguments):
    """Runs `listdec plan` with the command in this variable, which starts a Python that has the compiler."""
    if not os.environ.get(compiler):
        pytest.skip(f"needs {compiler}, a command that starts Python with the compiler")
    command = [*os.environ[compiler].split(), "-m", "listdec_jax.main", "plan", "--json", *arguments]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2]))


@pytest.mark.tpu
@pytest.mark.parametrize(("model", "target"), [("cnn", "v5e-8"), ("maniqa", "v5e-1"), ("compact", "v6e-1")])
def test_a_small_job_compiles_for_a_tpu(model, target):
    flags = [f"--config.{key}={value}" for key, value in small(model).items()]
    report = planned("TPU_PYTHON", "--config=maniqa_small", f"--target={target}", *flags)
    assert report["fits"] and report["devices"] == int(target[-1]) and not report["estimates"]["measured"]
    assert 0 < report["checkpoint_bytes"] < report["training"]["peak_bytes"] <= report["peak_bytes"] < 1 << 30


@pytest.mark.gpu
def test_the_papers_steps_compile_for_a_t4_and_leave_a_third_of_it_free():
    report = planned("GPU_PYTHON", "--config=maniqa", "--target=t4")
    assert (report["dtype"], report["remat"]) == ("float16", "attention")
    assert report["device_bytes"] / 3 < report["peak_bytes"] < 2 / 3 * report["device_bytes"]
    assert report["fits"] and report["estimates"]["step_flops"] < 15e12


@pytest.mark.gpu
@pytest.mark.parametrize(("model", "target", "gigabytes"), [("maniqa", "L4", 24), ("cnn", "a100", 40)])
def test_a_small_job_compiles_for_a_larger_gpu_even_without_cudnn(model, target, gigabytes):
    flags = [f"--config.{key}={value}" for key, value in small(model).items()]
    report = planned("GPU_PYTHON", "--config=maniqa_small", f"--target={target}", *flags)
    assert report["fits"] and report["device_bytes"] == pytest.approx(gigabytes * 1e9, rel=0.06)
    assert report["dtype"] == {"maniqa": "bfloat16", "cnn": "float32"}[model]


def test_an_estimate_is_the_same_where_scoring_has_compiler_options_as_on_a_gpu(monkeypatch):
    config = ld.load_config("quickstart")
    plain = count_flops(steps.scoring(config, jax.devices()).jaxpr)
    monkeypatch.setattr("listdec_jax.scoring.batching.compiler_options", lambda _: compiler_options("gpu"))
    assert count_flops(steps.scoring(config, jax.devices()).jaxpr) == plain > 0


def test_a_missing_compiler_is_named_with_its_extra(refused, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert 'pip install ".[gpu]"' in refused("plan", "--config=cnn", "--target=t4")
    assert 'pip install ".[tpu]"' in refused("plan", "--config=cnn", "--target=v5e-1")


def test_flops_by_hand():
    def program(images, kernel, matrix):
        responses = jax.lax.conv(images, kernel, (1, 1), "VALID")
        return responses, jax.lax.map(lambda row: row @ matrix, jnp.zeros((7, 2, 3)))

    jaxpr = jax.make_jaxpr(program)(jnp.zeros((2, 3, 6, 6)), jnp.zeros((5, 3, 3, 3)), jnp.zeros((3, 4)))
    assert count_flops(jaxpr.jaxpr) == 2 * (2 * 5 * 16 * 27) + 7 * 2 * (2 * 3 * 4)


def test_an_estimate_counts_the_cnn_and_warns_of_few_clips():
    found = estimate(ld.load_config("quickstart"))
    convolution, dense = 2 * 58**2 * 147 * 50, 2 * (100 * 800 + 800 * 800 + 800)
    assert found["step_flops"] == pytest.approx(64 * (2 * convolution + 3 * dense), rel=0.01)
    assert found["training_seconds"] == pytest.approx(600 * found["step_seconds"])
    assert found["warnings"] == [
        "5 training clips are too few to learn from; give at least 20 in data.sources"
    ]


def test_an_unknown_target(refused):
    assert "must be one of v5e-1" in refused("plan", "--config=cnn", "--target=v9")


def test_an_unknown_accelerator_is_not_taken_for_a_known_one():
    for kind in ("NVIDIA H200", "NVIDIA L40S", "TPU v3"):
        with pytest.raises(ld.InputError, match="plan --measure"):
            chip_of(SimpleNamespace(device_kind=kind))
