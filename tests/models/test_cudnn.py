from types import SimpleNamespace

import jax
import numpy as np
import pytest

from listdec_jax.errors import InputError
from listdec_jax.models.cudnn import fused_attention, naming_the_switch
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.transformer import attend
from listdec_jax.models.vit import ViT


def test_the_switch_turns_fusing_off_and_a_failure_with_fusing_names_it(monkeypatch):
    a100 = SimpleNamespace(platform="gpu", compute_capability="8.0")
    monkeypatch.delenv("LISTDEC_CUDNN_ATTENTION", raising=False)
    fused = MANIQA().for_scoring(a100, "bfloat16")
    monkeypatch.setenv("LISTDEC_CUDNN_ATTENTION", "0")
    plain = MANIQA().for_scoring(a100, "bfloat16")
    assert fused.fused_attention and not plain.fused_attention

    with pytest.raises(InputError, match=r"no plan.*LISTDEC_CUDNN_ATTENTION=0"), naming_the_switch(fused):
        raise jax.errors.JaxRuntimeError("INTERNAL: no plan")
    for model, message in (plain, "INTERNAL: no plan"), (fused, "RESOURCE_EXHAUSTED: 2 GiB"):
        with pytest.raises(jax.errors.JaxRuntimeError), naming_the_switch(model):
            raise jax.errors.JaxRuntimeError(message)


def test_attention_is_plain_where_the_fused_kernel_is_missing(capsys):
    # With a single image this small, the LLVM of JAX 0.12.1 aborts on a broadcast of bfloat16.
    image = np.random.default_rng(0).random((2, 16, 16, 3), np.float32)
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
