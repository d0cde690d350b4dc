"""The start of a training: few compilations, the weights that a seed has always given, and kept steps."""

import json

import flax.linen as nn
import jax
import numpy as np
import pytest

from listdec_jax.compilation import steps
from listdec_jax.models import CNN, MANIQA
from listdec_jax.models.user import UserNetwork
from listdec_jax.weights.drawn import draw_params
from listdec_jax.weights.saved import save_model
from tests.support import finished, flags

SMALL = {"width": 16, "vit_heads": 2, "vit_mlp": 16, "taps": (0,), "tabs": 1, "swin_mlp": 16}
# Runs the command line, and prints the programs that it asks XLA for, and those that XLA really compiles.
COUNTING = """
import json, sys
from jax._src import compiler
from listdec_jax.main import main

def recorded(name):
    calls, plain = [], getattr(compiler, name)
    def record(backend, module, *rest, **options):
        (main,) = (op for op in module.body.operations if str(op.attributes["sym_name"]) == '"main"')
        takes_a_batch = str(main.attributes["function_type"]).count("ui8") > 6  # the planes of several frames
        calls.append("a step" if takes_a_batch else str(module.operation.attributes["sym_name"]))
        return plain(backend, module, *rest, **options)
    setattr(compiler, name, record)
    return calls

asked, compiled = recorded("compile_or_get_cached"), recorded("backend_compile_and_load")
assert not main(sys.argv[1:])
print(json.dumps([asked, compiled]))
"""


class Plain(nn.Module):
    @nn.compact
    def __call__(self, rgb):
        x = nn.Conv(4, (3, 3), kernel_init=nn.initializers.normal(0.3))(rgb)
        return nn.Dense(1)(nn.relu(x).mean((1, 2)))


@pytest.mark.parametrize(
    "model", [CNN(window=32, filters=4, hidden=8), UserNetwork(window=32, network=Plain)]
)
def test_one_program_draws_the_weights_that_flax_draws_op_by_op(model):
    expected = model.initial_params(jax.random.key(7))
    last_bits = 0 if jax.__version_info__ >= (0, 10) else 2  # an older XLA rounds a fused product otherwise
    for ours, theirs in zip(*map(jax.tree.leaves, (draw_params(model, 7), expected)), strict=True):
        np.testing.assert_array_max_ulp(ours, np.asarray(theirs), last_bits)


@pytest.mark.slow
def test_a_maniqa_starts_after_few_compilations_and_a_longer_run_compiles_no_step(
    config, python, unoptimised, tmp_path
):
    backbone = MANIQA(window=64, patch=16, **SMALL)  # so that its patches and positions are resampled too
    save_model(tmp_path / "vit", backbone, {"vit": draw_params(backbone, 0)["vit"]})
    config.model = "maniqa"
    config.maniqa.update(window=32, dropout=0.0, **SMALL)
    config.train.update(init=str(tmp_path / "vit"), schedule="cosine")

    def train(steps):
        config.train.steps = steps
        command = "-c", COUNTING, "train", *flags(config), f"--workdir={tmp_path / 'run'}"
        output = finished(
            python(*command, XDG_CACHE_HOME=str(tmp_path), JAX_COMPILATION_CACHE_DIR="", **unoptimised)
        )
        return json.loads(output.splitlines()[-1])

    asked, compiled = train(2)
    assert asked.index("a step") <= 10 and compiled.count("a step") == 2, asked  # training and validation
    asked, compiled = train(4)
    assert (asked.count("a step"), compiled.count("a step")) == (2, 0)


def test_a_gpu_gives_its_products_to_cublas_unless_the_user_says_otherwise(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_dump_to=here")
    assert steps.compiler_options("gpu") == {"xla_gpu_enable_triton_gemm": False}
    assert not steps.compiler_options("tpu")
    monkeypatch.setenv("XLA_FLAGS", "--xla_gpu_enable_triton_gemm=true")
    assert not steps.compiler_options("gpu")


def test_a_step_is_compiled_once_and_with_the_options(monkeypatch):
    def doubled():
        return steps.CompiledStep(jax.pmap(lambda x: 2 * x), "a step")

    step = doubled()
    assert step(np.ones((1, 2))).tolist() == [[2, 2]]
    monkeypatch.setattr(steps, "compiler_options", lambda platform: {"no_such_option": True})
    assert step(np.zeros((1, 2))).tolist() == [[0, 0]]
    with pytest.raises(RuntimeError, match="no_such_option"):
        doubled()(np.ones((1, 2)))


def test_the_main_job_leaves_pytorch_unloaded_and_importable(python, tmp_path):
    (tmp_path / "torch.py").write_text("print('loaded'); Tensor = None")
    script = (
        f"import sys; sys.path[0] = {str(tmp_path)!r}; import listdec_jax.experiment.job; print('started')"
    )
    assert finished(python("-c", f"{script}; import torch")).split() == ["started", "loaded"]
