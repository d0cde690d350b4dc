"""The forms in which other tools save weights, the range of a network's input, and our way back."""

import json

import jax
import numpy as np
import pytest
import safetensors.numpy

import listdec_jax as ld
from listdec_jax.models import MANIQA
from listdec_jax.weights.import_weights import import_weights
from listdec_jax.weights.saved import load_model, save_model
from tests.weights.published import reference, timm_backbone

TINY = MANIQA(window=64, width=16, vit_heads=2, vit_mlp=16, swin_mlp=16, dctt=False)


def imported(folder, tensors, config=None):
    folder.mkdir(exist_ok=True)
    safetensors.numpy.save_file(tensors, folder / "model.safetensors")
    if config:
        (folder / "config.json").write_text(json.dumps(config))
    return import_weights(folder)


def same(first, second):
    return jax.tree.all(jax.tree.map(np.array_equal, first[1], second[1]))


@pytest.mark.parametrize(
    "prefix", ["_orig_mod.", "model.", "net._orig_mod.module.", "vit.", "model.backbone."]
)
def test_a_wrappers_prefix_is_dropped(tmp_path, prefix):
    plain = timm_backbone()
    wrapped = {prefix + name: tensor for name, tensor in plain.items()}
    assert same(imported(tmp_path, wrapped), imported(tmp_path, plain))


def test_timms_arguments_and_names_give_the_heads_and_the_activation(tmp_path):
    tensors = timm_backbone(width=48)
    for config, heads in [
        ({"architecture": "vit_tiny_patch8_32"}, 3),
        ({"architecture": "vit_tiny_patch8_32", "model_args": {"num_heads": 4}}, 4),
    ]:
        assert imported(tmp_path, tensors, config)[0].vit_heads == heads
    for config in (
        {"architecture": "vit_base_patch16_quickgelu_224"},
        {"architecture": "a", "model_args": {"act_layer": "relu"}},
    ):
        with pytest.raises(ld.InputError, match="its activation is"):
            imported(tmp_path, tensors, config)


@pytest.mark.slow
def test_transformers_state_dict_and_shards_equal_its_whole_file(tmp_path):
    transformers = pytest.importorskip("transformers", reason="needs transformers")
    torch = pytest.importorskip("torch", reason="needs PyTorch")
    sizes = {"hidden_size": 32, "intermediate_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2}
    vit = transformers.ViTForImageClassification(transformers.ViTConfig(image_size=32, patch_size=8, **sizes))
    vit.save_pretrained(tmp_path / "whole")
    vit.save_pretrained(tmp_path / "shards", max_shard_size="30KB")
    torch.save(
        {"state_dict": {f"model.{k}": v for k, v in vit.state_dict().items()}, "epoch": 3},
        tmp_path / "a.ckpt",
    )
    assert len(list(tmp_path.glob("shards/*.safetensors"))) > 1
    assert all(
        same(import_weights(tmp_path / name), import_weights(tmp_path / "whole"))
        for name in ("shards", "a.ckpt")
    )


def test_a_maniqa_goes_out_and_comes_back_for_any_range_and_a_workdir_starts_a_training(listdec, tmp_path):
    rng, shapes = np.random.default_rng(0), jax.eval_shape(TINY.initial_params, jax.random.key(0))
    params = jax.tree.map(lambda leaf: rng.normal(0, 0.05, leaf.shape).astype(np.float32), shapes)
    save_model(tmp_path / "run" / "model", TINY, params)
    assert listdec("convert", tmp_path / "run", "-o", tmp_path / "a.safetensors", "--input-range=0,1")[0] == 0

    # Their embedding must give for x / 255 what ours gives for x / 127.5 - 1.
    theirs, ours = safetensors.numpy.load_file(tmp_path / "a.safetensors"), params["vit"]["embedding"]
    patch = np.random.default_rng(0).integers(256, size=(8, 8, 3))
    by_them = (
        np.einsum("ijc,wcij->w", patch / 255, theirs["vit.patch_embed.proj.weight"])
        + theirs["vit.patch_embed.proj.bias"]
    )
    np.testing.assert_allclose(
        by_them, np.einsum("ijc,ijcw->w", patch / 127.5 - 1, ours["kernel"]) + ours["bias"], atol=1e-5
    )

    status, _, warnings = listdec(
        "convert", tmp_path / "a.safetensors", "-o", tmp_path / "back", "--input-range=0,1"
    )
    assert (status, warnings) == (0, "")
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6), load_model(tmp_path / "back")[1], params
    )
    assert "from -1 to 1" in listdec("convert", tmp_path / "a.safetensors", "-o", tmp_path / "assumed")[2]
    assert same(ld.load_pretrained(TINY, tmp_path / "run"), (TINY, params))


def test_the_state_dict_has_every_key_of_the_published_network(shared, listdec, tmp_path):
    case, state, _ = reference(shared, "tiny")
    save_model(tmp_path / "ours", *imported(tmp_path / "theirs", state))
    assert listdec("convert", tmp_path / "ours", "-o", tmp_path / "a.safetensors")[0] == 0
    written = safetensors.numpy.load_file(tmp_path / "a.safetensors")
    assert {name: list(tensor.shape) for name, tensor in written.items()} == case["parameters"] | case[
        "buffers"
    ]


def test_a_network_that_the_published_one_cannot_hold_is_refused(refused, tmp_path):
    assert "only a MANIQA" in refused("convert", "paper-cnn", "-o", tmp_path / "a.safetensors")
