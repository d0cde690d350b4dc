import os
import pickle
import zipfile

import numpy as np
import pytest

from listdec_jax.weights.tensor_files import read_tensors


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


def test_a_web_page_is_no_weights_file(refused, tmp_path):
    (tmp_path / "w.pt").write_text("<!DOCTYPE html><title>Quota exceeded</title>")
    assert "starts with b'<!DOCTYPE'" in refused("convert", tmp_path / "w.pt", "-o", tmp_path / "out")
