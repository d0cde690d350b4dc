import functools
import http.server
import os
import pickle
import threading
import zipfile

import jax
import numpy as np
import pytest
from safetensors.numpy import save_file

import listdec_jax as ld
from listdec_jax.config.load import override
from listdec_jax.experiment.job import train
from listdec_jax.weights.download import local_file
from listdec_jax.weights.import_weights import import_weights
from listdec_jax.weights.saved import load_model
from listdec_jax.weights.tensor_files import read_tensors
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


def test_files_from_torch_save(tmp_path):
    torch = pytest.importorskip("torch", reason="needs PyTorch to write the files")
    state = torch.nn.Linear(3, 2).state_dict()
    state.update(
        view=torch.arange(24.0).reshape(4, 6)[1:, 2:].T, half=torch.ones(2).bfloat16(), index=torch.arange(3)
    )
    for form in (
        state,
        {"params": state, "epoch": 3},
        {f"module.{k}": torch.nn.Parameter(v, False) for k, v in state.items()},
    ):
        torch.save(form, tmp_path / "w.pth")
        assert {k: v.tolist() for k, v in read_tensors(tmp_path / "w.pth").items()} == {
            k: v.tolist() for k, v in state.items()
        }


def test_a_pickle_that_asks_for_code_is_refused(refused, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    (tmp_path / "plain.pt").write_bytes(payload := pickle.dumps({"weight": MakesAFolder()}))
    with zipfile.ZipFile(tmp_path / "zipped.pt", "w") as archive:
        archive.writestr("archive/data.pkl", payload)
    np.savez(tmp_path / "objects.npz", weight=np.array([MakesAFolder()]))
    for name in ("plain.pt", "zipped.pt", "objects.npz"):
        assert "pickle" in refused("convert", tmp_path / name, "-o", tmp_path / "out")
    assert not (tmp_path / "ran").exists()


def test_a_download_happens_once_and_only_when_asked(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "w.npz").write_bytes(b"weights")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/w.npz"
        with pytest.raises(ld.InputError, match="not cached"):
            local_file(url, download=False)
        with pytest.raises(ld.InputError, match="404"):
            local_file(url + ".gone", download=True)
        assert local_file(url, download=True).read_bytes() == b"weights"
        server.shutdown()
    assert list((tmp_path / "cache" / "listdec_jax").iterdir()) == [local_file(url, download=False)]


@pytest.mark.slow
def test_training_starts_from_a_converted_backbone(config, listdec, tmp_path):
    save_file(timm := timm_backbone(), tmp_path / "a.safetensors")
    assert "backbone" in listdec("convert", tmp_path / "a.safetensors", "-o", tmp_path / "vit")[1]
    with pytest.raises(ld.InputError, match="only a backbone"):
        ld.load_scorer(tmp_path / "vit")
    override(config, {"model": "maniqa", "train.init": str(tmp_path / "vit"), "label.patch": 32})
    with pytest.raises(ld.InputError, match="does not fit"):
        train(config, tmp_path / "run")
    config.maniqa.update(window=32, width=16, vit_heads=2, vit_mlp=32, swin_mlp=16, tabs=1)
    config.train.update(steps=2, learning_rate=1e-5)
    train(config, tmp_path / "run")
    moved = load_model(tmp_path / "run" / "model")[1]["vit"]["positions"] - timm["pos_embed"]
    assert 0 < np.abs(moved).max() < 3e-5
