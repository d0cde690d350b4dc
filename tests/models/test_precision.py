from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.precision import for_device, product
from listdec_jax.models.transformer import SelfAttention, attend


@pytest.mark.parametrize(
    ("platform", "capability", "expected"),
    [
        ("tpu", None, ("bfloat16", False)),
        ("gpu", "9.0", ("bfloat16", True)),
        ("gpu", "8.0", ("bfloat16", True)),
        ("gpu", "7.5", ("float16", False)),
        ("gpu", "6.0", ("float32", False)),
        ("gpu", "gfx90a", ("float32", False)),
        ("cpu", None, ("float32", False)),
    ],
)
def test_the_device_decides_precision_and_attention(platform, capability, expected):
    model = for_device(
        MANIQA(dtype="auto"), SimpleNamespace(platform=platform, compute_capability=capability)
    )
    assert (model.dtype, model.fused_attention) == expected


def test_a_t4_never_gets_the_fused_kernel():
    t4 = SimpleNamespace(platform="gpu", compute_capability="7.5")
    assert not for_device(MANIQA(dtype="bfloat16"), t4).fused_attention


def test_attentions_gradient_survives_bfloat16_where_rows_are_nearly_one_hot():
    rng = np.random.default_rng(0)
    query, key, value, weights = (rng.integers(-40, 41, (64, 16)).astype(np.float32) / 4 for _ in range(4))
    exact, rounded = (
        jax.grad(lambda q, dtype=dtype: (attend(q, key, value, dtype) * weights).sum())(query)
        for dtype in ("float32", "bfloat16")
    )
    assert np.linalg.norm(rounded - exact) < 0.005 * np.linalg.norm(exact)


@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
def test_a_low_precision_product_and_its_gradients_sum_in_float32(dtype):
    rng = np.random.default_rng(0)
    a, b, g = (
        rng.integers(-100, 100, shape).astype(np.float32) for shape in ((2, 3, 500), (2, 500, 4), (2, 3, 4))
    )
    result, pull_back = jax.vjp(lambda a, b: product(a, b, dtype), a, b)
    for got, expected in zip((result, *pull_back(g)), (a @ b, g @ b.mT, a.mT @ g)):
        np.testing.assert_array_equal(got, expected)
    assert product(np.float32([[1 + 2**-12]]), np.float32([[1]]), dtype) == 1


def test_a_rounded_product_sums_the_gradients_of_its_weights_in_float32():
    a, b = np.ones((1001, 2), jax.numpy.bfloat16), np.ones((2, 3), np.float32)
    result, pull_back = jax.vjp(lambda a, b, c: product(a, b, "bfloat16", bias=c, rounded=True), a, b, b[0])
    of_a, of_b, of_bias = pull_back(np.ones_like(result))
    assert result.dtype == of_a.dtype == "bfloat16" and (result == 3).all()
    assert (np.asarray(of_b) == 1001).all() and (np.asarray(of_bias) == 1001).all()  # bfloat16 has no 1001


def test_centring_changes_no_gradient_and_keeps_apart_tokens_that_are_nearly_equal():
    rng = np.random.default_rng(0)
    tokens = (rng.normal(size=(2, 1, 8)) + rng.normal(size=(2, 20, 8)) / 100).astype(np.float32)
    shapes = jax.eval_shape(SelfAttention(heads=2, dtype="float32").init, jax.random.key(0), tokens)
    variables = jax.tree.map(lambda leaf: rng.normal(size=leaf.shape).astype(np.float32), shapes)

    def output_and_gradient(dtype, centred, tokens):
        layer = SelfAttention(heads=2, dtype=dtype, centred=centred)
        output, pull_back = jax.vjp(layer.apply, variables, tokens)
        return output, ravel_pytree(pull_back(tokens))[0]

    run = jax.jit(output_and_gradient, static_argnums=(0, 1))
    varied = rng.normal(size=tokens.shape).astype(np.float32) + 1
    for centred, plain in zip(run("float32", True, varied), run("float32", False, varied)):
        assert np.linalg.norm(centred - plain) < 1e-5 * np.linalg.norm(plain)
    exact, _ = run("float32", False, tokens)
    with_centre, without = (np.linalg.norm(run("bfloat16", c, tokens)[0] - exact) for c in (True, False))
    assert with_centre < without / 10
