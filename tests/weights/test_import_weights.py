import jax
import numpy as np
from safetensors.numpy import save_file

from listdec_jax.weights.import_weights import import_weights
from tests.weights.published import as_augreg, reference, timm_backbone


def test_timm_and_augreg_files_give_the_same_backbone(tmp_path):
    save_file(timm := timm_backbone(), tmp_path / "a.safetensors")
    np.savez(tmp_path / "a.npz", **as_augreg(timm))
    (_, from_timm), (_, from_augreg) = (
        import_weights(tmp_path / name) for name in ("a.safetensors", "a.npz")
    )
    assert jax.tree.all(jax.tree.map(np.array_equal, from_timm, from_augreg))
    assert np.array_equal(
        from_timm["vit"]["block9"]["mlp"]["fc1"]["kernel"], timm["blocks.9.mlp.fc1.weight"].T
    )


def test_missing_extra_and_misshapen_keys_are_named(shared, refused, tmp_path):
    _, state, _ = reference(shared, "tiny")
    del state["tablock2.1.c_v.bias"]
    state |= {"surplus.weight": np.zeros(3), "vit.blocks.0.mlp.fc1.weight": np.zeros((7, 32))}
    save_file(state, tmp_path / "w.safetensors")
    line = refused("convert", tmp_path / "w.safetensors", "-o", tmp_path / "out")
    assert "missing key tablock2.1.c_v.bias; extra key surplus.weight;" in line
    assert "vit.blocks.0.mlp.fc1.weight has shape (7, 32), not (128, 32)" in line
    assert not (tmp_path / "out").exists()
