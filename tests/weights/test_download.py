import functools
import http.server
import threading

import pytest

import listdec_jax as ld
from listdec_jax.weights.download import local_file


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
