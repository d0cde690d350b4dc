from types import SimpleNamespace

import jax
import numpy as np
import pytest

from listdec_jax.models.cudnn import fused_attention
from listdec_jax.models.maniqa import MANIQA, Head
from listdec_jax.models.precision import for_device, product
from listdec_jax.models.transformer import attend
from listdec_jax.models.vit import ViT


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


def test_attention_is_plain_where_the_fused_kernel_is_missing(capsys):
    image = np.random.default_rng(0).random((1, 16, 16, 3), np.float32)
    vit = ViT(width=16, heads=2, mlp=8, taps=(0,), dtype="bfloat16")
    variables = jax.jit(vit.init)(jax.random.key(0), image)
    fused, plain = (jax.jit(v.apply)(variables, image) for v in (vit.clone(fused_attention=True), vit))
    np.testing.assert_allclose(fused, plain, atol=1e-2)
    assert capsys.readouterr().err.count("attention is not fused") == 1


def test_the_padding_for_cudnn_changes_neither_attention_nor_its_gradient(monkeypatch):
    """XLA's implementation takes the same arguments, and stands in for the kernel."""
    original = jax.nn.dot_product_attention

    def by_xla(query, *rest, implementation, **options):
        assert implementation == "cudnn" and query.shape[1] % 2 == 0
        return original(query, *rest, **options)

    def plain(qkv):
        return attend(*qkv.swapaxes(-3, -2), "float32").swapaxes(-3, -2)

    monkeypatch.setattr(jax.nn, "dot_product_attention", by_xla)
    qkv = np.random.default_rng(0).normal(size=(3, 2, 5, 2, 8)).astype(np.float32)
    (fused, of_fused), (expected, of_plain) = (jax.vjp(jax.jit(f), qkv) for f in (fused_attention, plain))
    np.testing.assert_allclose(fused, expected, atol=1e-5)
    np.testing.assert_allclose(of_fused(qkv[0])[0], of_plain(qkv[0])[0], atol=1e-5)


def test_attentions_gradient_survives_bfloat16_where_rows_are_nearly_one_hot():
    rng = np.random.default_rng(0)
    query, key, value, weights = (rng.integers(-40, 41, (64, 16)).astype(np.float32) / 4 for _ in range(4))
    exact, narrow = (
        jax.grad(lambda q, dtype=dtype: (attend(q, key, value, dtype) * weights).sum())(query)
        for dtype in ("float32", "bfloat16")
    )
    assert np.linalg.norm(narrow - exact) < 0.005 * np.linalg.norm(exact)


def test_the_head_scores_when_every_weight_underflows():
    tokens = np.random.default_rng(0).normal(size=(1, 4, 8)).astype(np.float32)
    params = Head(0).init(jax.random.key(0), tokens, None)["params"]
    params["weight_out"] = {"kernel": np.zeros((8, 1), np.float32), "bias": np.float32([0])}
    with_equal_weights = Head(0).apply({"params": params}, tokens, None)
    params["weight_out"]["bias"] = np.float32([-500])
    score, gradient = jax.value_and_grad(lambda p: Head(0).apply({"params": p}, tokens, None)[0])(params)
    assert score == pytest.approx(with_equal_weights[0])
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
def test_a_narrow_product_and_its_gradients_sum_in_float32(dtype):
    rng = np.random.default_rng(0)
    a, b, g = (
        rng.integers(-100, 100, shape).astype(np.float32) for shape in ((2, 3, 500), (2, 500, 4), (2, 3, 4))
    )
    result, pull_back = jax.vjp(lambda a, b: product(a, b, dtype), a, b)
    for got, expected in zip((result, *pull_back(g)), (a @ b, g @ b.mT, a.mT @ g)):
        np.testing.assert_array_equal(got, expected)
    assert product(np.float32([[1 + 2**-12]]), np.float32([[1]]), dtype) == 1
