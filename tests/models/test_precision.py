from types import SimpleNamespace

import jax
import numpy as np
import pytest

from listdec_jax.models.linear import product
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.precision import for_device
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


def test_attention_is_plain_where_the_fused_kernel_is_missing():
    image = np.random.default_rng(0).random((1, 16, 16, 3), np.float32)
    vit = ViT(width=16, heads=2, mlp=8, taps=(0,), dtype="bfloat16")
    variables = jax.jit(vit.init)(jax.random.key(0), image)
    fused, plain = (jax.jit(v.apply)(variables, image) for v in (vit.clone(fused_attention=True), vit))
    np.testing.assert_allclose(fused, plain, atol=1e-2)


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
