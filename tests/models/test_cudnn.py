import jax
import numpy as np

from listdec_jax.models.cudnn import fused_attention
from listdec_jax.models.transformer import attend
from listdec_jax.models.vit import ViT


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
