"""The Hugging Face Hub's real client, against a stand-in on loopback."""

import hashlib
import http.server
import json

import jax
import numpy as np
import pytest
from huggingface_hub import hf_hub_download
from safetensors.numpy import load_file, save, save_file

import listdec_jax as ld
from listdec_jax.models import MANIQA
from listdec_jax.weights.download import local_file
from listdec_jax.weights.hub_config import read_hub_config
from listdec_jax.weights.import_weights import import_weights
from listdec_jax.weights.saved import load_model, save_model
from tests.weights.published import timm_backbone

TRANSFORMERS = {"config.json": {"model_type": "vit"}, "preprocessor_config.json": {"image_mean": 0.25}}
TIMM = {"config.json": {"pretrained_cfg": {"mean": 0.25}}}


@pytest.fixture
def hub(serve, monkeypatch, tmp_path):
    def start(documents, status=200):
        served = {name: json.dumps(document).encode() for name, document in documents.items()}
        served["model.safetensors"] = save(timm_backbone())

        class Hub(http.server.BaseHTTPRequestHandler):
            def do_HEAD(self):
                content = served.get(self.path.rpartition("/")[2], b"")
                self.send_response(status if content else 404)
                self.send_header("X-Repo-Commit", 40 * "a")
                self.send_header("ETag", hashlib.sha1(content).hexdigest())
                self.send_header("Content-Length", str(len(content)))
                if not content:
                    self.send_header("X-Error-Code", "EntryNotFound")
                self.end_headers()
                return content

            def do_GET(self):
                self.wfile.write(self.do_HEAD())

        address = serve(Hub)
        template = address + "/{repo_id}/resolve/{revision}/{filename}"
        monkeypatch.setattr("huggingface_hub.constants.HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr("huggingface_hub.constants.ENDPOINT", address)
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", False)
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_DISABLE_TELEMETRY", True)
        monkeypatch.setattr("time.sleep", lambda seconds: None)  # between the client's retries

    return start


@pytest.mark.parametrize(
    ("documents", "cached", "missing"),
    [
        (TRANSFORMERS, [], "config"),
        (TRANSFORMERS, ["config.json"], "preprocessor_config"),
        (TIMM, [], "config"),
    ],
)
def test_cached_weights_are_not_used_without_their_input_statistics(hub, documents, cached, missing):
    hub(documents)
    for name in ["model.safetensors", *cached]:
        hf_hub_download("owner/vit", name)
    with pytest.raises(ld.InputError, match=f"not its {missing}.json"):
        local_file("hf:owner/vit", download=False)
    weights = local_file("hf:owner/vit", download=True)
    assert read_hub_config(weights.parent).mean == 0.25
    assert local_file("hf:owner/vit", download=False) == weights


def test_a_model_that_has_no_description_is_asked_for_it_once(hub):
    hub({})
    assert local_file("hf:owner/vit", download=True) == local_file("hf:owner/vit", download=False)


def test_assumed_input_statistics_are_announced(tmp_path, capsys):
    save_file(timm_backbone(), tmp_path / "model.safetensors")
    import_weights(tmp_path)
    assert "taken to be 0.5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("status", "cause"), [(403, "forbidden"), (429, "wait some minutes"), (503, "failing")]
)
def test_a_refusal_is_not_blamed_on_the_connection(hub, status, cause):
    hub(TIMM, status)
    with pytest.raises(ld.InputError, match=f"HTTP {status}: .*{cause}") as error:
        local_file("hf:owner/vit", download=True)
    assert "connection" not in str(error.value)


@pytest.mark.slow
def test_a_model_saved_over_its_backbone_opens_whole(hub, listdec, tmp_path, monkeypatch):
    hub(TIMM)
    model = MANIQA(window=32, width=16, vit_heads=2, vit_mlp=32, taps=(1,), tabs=1, swin_mlp=16)
    model, params = ld.load_pretrained(model, "hf:owner/vit", download=True)
    params["vit"]["block1"]["norm1"]["scale"] += 1
    save_model(tmp_path / "whole", model, params)
    small = tmp_path / "small"
    assert listdec("convert", tmp_path / "whole", "--over=hf:owner/vit", "-o", small)[0] == 0
    stored = load_file(small / "weights.safetensors")
    assert [name for name in stored if name.startswith("vit/block")] == ["vit/block1/norm1/scale"]

    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "empty"))
    with pytest.raises(ld.InputError, match=r"needs the backbone hf:owner/vit@a{40}.*--download"):
        ld.load_scorer(small)
    ld.load_scorer(small, download=True)
    for opened in load_model(small)[1], ld.load_pretrained(model, small)[1]:
        assert jax.tree.all(jax.tree.map(np.array_equal, opened, params))

    local_file("hf:owner/vit@" + 40 * "a", download=False).write_bytes(b"other weights")
    with pytest.raises(ld.InputError, match="with the SHA-256"):
        ld.load_scorer(small)
