import jax
import numpy as np
import optax
import pytest
import scipy.special
from safetensors.numpy import save_file

import listdec_jax as ld
from listdec_jax.config.load import override
from listdec_jax.models.maniqa import MANIQA, Head
from listdec_jax.models.tab import TAB
from listdec_jax.training.tasks import make_task
from listdec_jax.weights.saved import load_model
from listdec_jax.weights.shapes import param_shapes
from tests.weights.published import reference

LAYERS = {
    "vit.blocks.0": "vit/block0",
    "vit.blocks.9": "vit/block9",
    "tablock1.0": "stage1_tab0",
    "tablock1.1": "stage1_tab1",
    "conv1": "stage1_reduce",
    "swintransformer1": "stage1_sstb",
    "tablock2.1": "stage2_tab1",
    "conv2": "stage2_reduce",
    "swintransformer2": "stage2_sstb",
}


@pytest.mark.parametrize("size", ["tiny", pytest.param("full", marks=pytest.mark.slow)])
def test_converted_weights_give_the_published_networks_outputs(shared, listdec, tmp_path, size):
    case, state, image = reference(shared, size)
    save_file(state, tmp_path / "w.safetensors")
    assert "Assumed --scale 0.8" in listdec("convert", tmp_path / "w.safetensors", "-o", tmp_path)[1]
    _, said, _ = listdec(
        "convert", tmp_path / "w.safetensors", "-o", tmp_path, "--scale", case["config"]["scale"]
    )
    assert "maniqa" in said and "Assumed" not in said
    in_bfloat16 = ld.load_scorer(tmp_path, precision="bfloat16").score([image])[0]
    assert 0 < abs(in_bfloat16 - case["score"]) < 0.02 * case["score"]
    assert ld.load_scorer(tmp_path).score([image])[0] == pytest.approx(case["score"], abs=2e-5)

    model, params = load_model(tmp_path)
    _, captured = jax.jit(lambda p: model.apply({"params": p}, image[None], capture_intermediates=True))(
        params
    )
    for name, expected in case["outputs"].items():
        layer = captured["intermediates"]
        for part in LAYERS[name].split("/"):
            layer = layer[part]
        output = np.asarray(layer["__call__"][0])
        output = (
            np.moveaxis(output, -1, 1).reshape(expected["shape"]) if len(expected["shape"]) == 4 else output
        )
        assert list(output.shape) == expected["shape"]
        np.testing.assert_allclose(
            output.ravel()[::997][:8], expected["every_997th"], atol=1e-4, err_msg=name
        )
        assert output.std(ddof=1) == pytest.approx(expected["std"], abs=1e-4)


def test_the_full_network_has_only_the_live_parameters():
    for model in MANIQA(), make_task(ld.load_config("maniqa")).model:
        assert sum(map(np.prod, param_shapes(model).values())) == 114_164_578


@pytest.mark.parametrize("kind", ["intra", "inter"])
def test_the_ablation_configs(kind):
    configs = [ld.load_config(f"maniqa:{kind}{rest}") for rest in ("", "_dctt", "_rcpl", "_dctt_rcpl")]
    assert [(c.dctt, c.loss.rcpl) for c in configs] == [
        (False, False),
        (True, False),
        (False, True),
        (True, True),
    ]
    assert {c.data.train.sets for c in configs} == {(f"{kind}_qp37",)}


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_every_layer_learns_and_remat_and_bfloat16_agree_with_plain():
    sizes = {"maniqa.taps": "0", "maniqa.tabs": "1", "maniqa.dropout": "0.1"}
    config = ld.load_config("maniqa_small", sizes)
    params = make_task(config).initial_params(config)
    pixels = np.random.default_rng(0).integers(256, size=(4, 64, 64, 3), dtype=np.uint8)

    def gradients(**settings):
        override(config, {f"maniqa.{key}": value for key, value in settings.items()})
        model, keys = make_task(config).model, jax.random.split(jax.random.key(0), 4)
        return jax.jit(jax.grad(lambda p: model.apply({"params": p}, pixels, keys).sum()))(params)

    plain = gradients()
    assert jax.tree.all(jax.tree.map(np.any, plain))
    a, b = (
        np.concatenate(list(map(np.ravel, jax.tree.leaves(g))))
        for g in (plain, gradients(remat=True, dtype="bfloat16"))
    )
    assert b.dtype == np.float32 and 0 < np.linalg.norm(a - b) < 0.05 * np.linalg.norm(a)


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_from_its_own_initialisation_it_learns_to_rank_pairs(frames):
    model = MANIQA(window=32, width=32, vit_heads=2, vit_mlp=64, taps=(0, 1, 2, 3), swin_mlp=64, dropout=0)
    intact = np.stack([ld.to_rgb(frames[0])[32:64, left : left + 32] for left in range(0, 144, 18)])
    damaged = intact.copy()
    damaged[:, 16:] = intact[::-1, :16]

    def ranking_loss(params):
        wrong, right = model.apply({"params": params}, np.concatenate([damaged, intact])).reshape(2, -1)
        return jax.nn.relu(wrong - right + 0.05).mean(), right - wrong

    step, adam = jax.jit(jax.grad(ranking_loss, has_aux=True)), optax.adam(3e-4)
    params = model.initial_params(jax.random.key(0))
    state, norms = adam.init(params), []
    update = jax.jit(
        lambda g, s, p: (optax.apply_updates(p, (u := adam.update(g, s))[0]), u[1], optax.tree.norm(g))
    )
    for _ in range(30):
        gradient, margin = step(params)
        params, state, norm = update(gradient, state, params)
        norms.append(norm)
    assert max(norms) < 5 and margin.min() > 0.02


def test_the_head_scores_when_every_weight_underflows():
    tokens = np.random.default_rng(0).normal(size=(1, 4, 8)).astype(np.float32)
    params = Head(dropout=0).init(jax.random.key(0), tokens, None)["params"]
    params["weight_out"] = {"kernel": np.zeros((8, 1), np.float32), "bias": np.float32([0])}
    with_equal_weights = Head(dropout=0).apply({"params": params}, tokens, None)
    params["weight_out"]["bias"] = np.float32([-500])
    score, gradient = jax.value_and_grad(lambda p: Head(dropout=0).apply({"params": p}, tokens, None)[0])(
        params
    )
    assert score == pytest.approx(with_equal_weights[0])
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


def test_a_tab_of_many_channels_follows_its_equation():
    """A CPU takes so many channels in bands."""
    x = np.random.default_rng(0).normal(size=(1, 1024, 6)).astype(np.float32)
    variables = TAB().init(jax.random.key(0), x)
    q, k, v = (x[0] @ np.asarray(variables["params"][name]["kernel"]) for name in "qkv")
    mixed = scipy.special.softmax(q @ k.T / 6**0.5, axis=-1) @ v
    np.testing.assert_allclose(TAB().apply(variables, x), x + mixed.T.reshape(x.shape), atol=1e-5)
