"""The cache of compiled scoring steps."""

import json
import os

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache
from PIL import Image
from safetensors.numpy import load_file

import listdec_jax as ld
from listdec_jax.compilation import cache as compiled_code
from listdec_jax.models.cnn import CNN
from listdec_jax.models.user import UserNetwork
from listdec_jax.weights.architectures import build_model
from listdec_jax.weights.shapes import param_shapes
from listdec_jax.weights.shipped import SHIPPED
from tests.support import finished

X = np.float32([1, 2])


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The folder of an empty cache that is turned on. JAX's own cache, which overrules it, is off."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(compiled_code, "_turned_on", True)
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield tmp_path / "listdec_jax" / "compiled"
    jax.config.update("jax_compilation_cache_dir", before)
    compilation_cache.reset_cache()


def times(factor, identity, x=X):
    """Multiplies `x` by `factor`, unless the cache holds another step under this identity."""
    return compiled_code.load_or_compile(jax.jit(lambda x: factor * x), (x,), identity)(x).tolist()


def test_a_named_step_is_not_traced_again_until_something_changes(cache, monkeypatch):
    assert times(2, "double") == times(99, "double") == [2, 4]
    assert times(3, "double", X[:1]) == [3]
    monkeypatch.setattr(compiled_code, "_environment", lambda: ["another JAX"])
    assert times(5, "double") == [5, 10]


def test_a_users_network_is_known_by_what_it_computes(cache):
    assert compiled_code.identity_of(UserNetwork(), "") == ""
    assert compiled_code.identity_of(type("Mine", (CNN,), {})(), "") == ""
    assert compiled_code.identity_of(CNN(), "") != compiled_code.identity_of(CNN(dctt=False), "")
    assert [times(factor, "") for factor in (2, 3, 2)] == [[2, 4], [3, 6], [2, 4]]
    assert len(list(cache.iterdir())) == 2


def test_a_damaged_entry_is_replaced(cache):
    times(2, "double")
    (entry,) = cache.iterdir()
    entry.write_bytes(entry.read_bytes()[:-20])
    assert times(3, "double") == times(99, "double") == [3, 6]


def test_a_cache_that_others_can_write_or_that_cannot_be_made_is_not_used(cache, monkeypatch):
    times(2, "double")
    cache.chmod(0o777)
    assert times(3, "double") == [3, 6]
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    assert times(4, "double") == [4, 8]


@pytest.mark.slow
def test_the_command_line_keeps_compiled_code_and_the_library_does_not(python, frames, tmp_path):
    Image.fromarray(ld.to_rgb(frames[0])).save(image := tmp_path / "a.png")
    options = {"XDG_CACHE_HOME": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": "", "devices": 2}
    script = "import sys, listdec_jax as ld; ld.select(sys.argv[1:], scorer='paper-cnn')"
    finished(python("-c", script, image, **options))
    assert not (tmp_path / "listdec_jax").exists()
    command = "-m", "listdec_jax.main", "rank", image, "--model=paper-cnn", "--json"
    first = json.loads(finished(python(*command, **options)))
    (entry,) = (tmp_path / "listdec_jax" / "compiled").iterdir()
    inode = entry.stat().st_ino
    assert json.loads(finished(python(*command, **options))) == first and entry.stat().st_ino == inode


@pytest.mark.parametrize("folder", SHIPPED.values(), ids=SHIPPED)
def test_a_shipped_model_has_the_shapes_that_loading_does_not_check(folder):
    description = json.loads((folder / "model.json").read_text())
    expected = param_shapes(build_model(description["architecture"], description["settings"]))
    for name in description.get("backbone", {}).get("tensors", []):
        del expected[name]
    stored = load_file(folder / "weights.safetensors")
    assert {name: tensor.shape for name, tensor in stored.items()} == expected
