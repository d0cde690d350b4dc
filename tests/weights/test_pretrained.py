"""Backbones from the Hugging Face Hub, against the transformers library."""

import json

import jax
import numpy as np
import pytest
from safetensors.numpy import save_file

import listdec_jax as ld
from benchmarks.first_steps import first_gradients, norm
from listdec_jax.config.load import override
from listdec_jax.experiment.job import train
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.models.vit import ViT
from listdec_jax.weights.download import local_file
from listdec_jax.weights.pretrained import pretrained_part
from listdec_jax.weights.saved import load_model
from tests.weights.published import timm_backbone

VIT_B = "google/vit-base-patch16-224"


@pytest.fixture
def torch():
    pytest.importorskip("transformers", reason="needs transformers to compare with")
    return pytest.importorskip("torch", reason="needs PyTorch to compare with")


def tapped(model, source, image):
    model, params = pretrained_part(model, str(source), download=True)
    vit = ViT(model.patch, model.width, model.vit_heads, model.vit_mlp, model.taps, epsilon=model.vit_epsilon)
    return np.asarray(jax.jit(vit.apply)({"params": params["vit"]}, image))


def their_taps(torch, vit, taps, image):
    with torch.inference_mode():
        layers = vit(torch.tensor(image).permute(0, 3, 1, 2), output_hidden_states=True).hidden_states
    return np.concatenate([layers[tap + 1][:, 1:] for tap in taps], -1)


@pytest.mark.slow
def test_the_real_backbone_at_patch_16_and_at_patch_8(torch, listdec, tmp_path):
    from transformers import ViTModel

    theirs, taps = ViTModel.from_pretrained(VIT_B), (1, 2, 6, 11)
    small = (
        ld.to_rgb(next(ld.read_frames(ld.sample_clip("bikes"))))[None, 80:192, 200:312] / np.float32(127.5)
        - 1
    )
    patches = torch.tensor(small).reshape(14, 8, 14, 8, 3).permute(0, 2, 4, 1, 3).reshape(-1, 3, 8, 8)
    enlarged = torch.nn.functional.interpolate(patches, scale_factor=2, mode="bilinear")
    large = enlarged.reshape(14, 14, 3, 16, 16).permute(0, 3, 1, 4, 2).reshape(1, 224, 224, 3).numpy()
    expected = their_taps(torch, theirs, taps, large)

    assert "backbone" in listdec("convert", f"hf:{VIT_B}", "-o", tmp_path)[1]
    at_16 = tapped(MANIQA(window=224, patch=16, taps=taps, swin_window=2), tmp_path, large)
    at_8 = tapped(MANIQA(window=112, patch=8, taps=taps, swin_window=2), f"hf:{VIT_B}", small)
    for ours in (at_16, at_8):
        errors = np.abs(ours - expected).reshape(196, len(taps), -1).max((0, 2))
        # From block 6 on, values pass 1,000, and transformers' float32 is itself 0.01 from its float64.
        assert errors[:2].max() < 1e-3 and errors[2:].max() < 5e-5 * np.abs(expected).max()
    vit, params = ld.load_pretrained(ViT(patch=16, taps=(1,)), f"hf:{VIT_B}")
    np.testing.assert_allclose(vit.apply({"params": params}, large), expected[..., :768], atol=1e-3)


@pytest.mark.slow
def test_a_folder_gives_its_heads_epsilon_and_input_statistics(torch, tmp_path):
    from transformers import ViTConfig, ViTModel

    torch.manual_seed(0)
    sizes = {"hidden_size": 24, "num_attention_heads": 3, "intermediate_size": 32, "num_hidden_layers": 2}
    theirs = ViTModel(ViTConfig(**sizes, image_size=32, patch_size=8, layer_norm_eps=0.1)).eval()
    theirs.save_pretrained(tmp_path)
    mean, deviation = np.float32([0.48, 0.45, 0.4]), np.float32([0.2, 0.25, 0.3])
    statistics = {"image_mean": mean.tolist(), "image_std": deviation.tolist()}
    (tmp_path / "preprocessor_config.json").write_text(json.dumps(statistics))
    image = np.random.default_rng(0).random((1, 32, 32, 3), np.float32)
    ours = tapped(MANIQA(window=32, width=24, vit_heads=3, vit_mlp=32, taps=(1,)), tmp_path, 2 * image - 1)
    np.testing.assert_allclose(ours, their_taps(torch, theirs, (1,), (image - mean) / deviation), atol=1e-5)


def test_positions_follow_the_window_and_what_cannot_be_fitted_is_named(tmp_path):
    timm = timm_backbone()
    timm["pos_embed"][0, 1:] = np.arange(4).repeat(4)[:, None]  # a ramp, downwards
    save_file(timm, source := str(tmp_path / "no-suffix"))
    model = MANIQA(window=64, width=16, vit_heads=2, vit_mlp=32, taps=(0, 11))
    positions = pretrained_part(model, source, False)[1]["vit"]["positions"][0]
    np.testing.assert_array_equal(positions[0], timm["pos_embed"][0, 0])
    np.testing.assert_allclose(positions[1:, 0].reshape(8, 8)[3:5], [[1.25] * 8, [1.75] * 8], atol=1e-6)
    for change, cause in [
        ({"taps": (12,)}, "last block is number 11"),
        ({"width": 32}, "width is 16, not 32"),
    ]:
        with pytest.raises(ld.InputError, match=cause):
            pretrained_part(model.clone(**change), source, False)


@pytest.mark.parametrize("gain", [1, 1000])
@pytest.mark.slow
def test_new_layers_start_alike_on_small_and_on_huge_features(frames, tmp_path, gain):
    timm = timm_backbone()
    timm["blocks.0.mlp.fc2.weight"] *= gain
    save_file(timm, source := str(tmp_path / "vit"))
    model = MANIQA(window=32, width=16, vit_heads=2, vit_mlp=32, taps=(0, 1), swin_mlp=16)
    model, params = ld.load_pretrained(model, source)
    pixels = ld.to_rgb(frames[0])[None, 40:72, 40:72]
    score, seen = jax.jit(lambda p: model.apply({"params": p}, pixels, capture_intermediates=True))(params)
    outputs = {
        name: layer["__call__"][0] for name, layer in seen["intermediates"].items() if "__call__" in layer
    }
    np.testing.assert_array_equal(outputs["stage1_tab1"], outputs["vit"].mT)
    np.testing.assert_array_equal(outputs["stage2_tab1"], outputs["stage1_sstb"].reshape(1, 16, 16).mT)
    # PyTorch's start has a variance of a third of its input's mean square.
    assert np.sqrt(np.mean(outputs["stage1_reduce"] ** 2)) == pytest.approx(3**-0.5, rel=0.5)
    assert score[0] == pytest.approx(0.5, abs=0.1)
    assert jax.tree.all(
        jax.tree.map(np.array_equal, params["vit"], pretrained_part(model, source, False)[1]["vit"])
    )


@pytest.mark.slow
def test_on_the_real_backbone_the_first_gradient_is_small_and_survives_bfloat16():
    gradients = first_gradients(window=64, dtypes=("float32", "bfloat16"))
    exact = gradients.pop("float32")
    assert 1 < norm(exact) < 100
    # The error moves with the processor's kernels: in bfloat16 it is 9.5% on a Zen 3, and 11.4% on a Zen 5.
    assert 0 < norm(gradients["bfloat16"] - exact) < 0.15 * norm(exact)


def test_the_hub_is_asked_only_on_request(monkeypatch, tmp_path):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    with pytest.raises(ld.InputError, match="not cached"):
        local_file(f"hf:{VIT_B}", download=False)
    with pytest.raises(ld.InputError, match="could not be fetched"):
        local_file("hf:not/a/name", download=False)


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_training_starts_from_a_converted_backbone(config, listdec, tmp_path):
    save_file(timm := timm_backbone(), tmp_path / "a.safetensors")
    assert "backbone" in listdec("convert", tmp_path / "a.safetensors", "-o", tmp_path / "vit")[1]
    with pytest.raises(ld.InputError, match="only a backbone"):
        ld.load_scorer(tmp_path / "vit")
    override(config, {"model": "maniqa", "train.init": str(tmp_path / "vit"), "label.patch": 32})
    with pytest.raises(ld.InputError, match="does not fit"):
        train(config, tmp_path / "run")
    config.maniqa.update(
        window=32, width=16, vit_heads=2, vit_mlp=32, taps=(0,), swin_mlp=16, tabs=1, dropout=0.0
    )
    config.train.update(steps=2, learning_rate=1e-5)
    train(config, tmp_path / "run")
    moved = load_model(tmp_path / "run" / "model")[1]["vit"]["positions"] - timm["pos_embed"]
    assert 0 < np.abs(moved).max() < 3e-5
