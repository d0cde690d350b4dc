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


@pytest.mark.parametrize("answers", [["cut", "range"], ["chunks cut", "chunks"], 6 * ["cut"], ["page"]])
def test_a_download_arrives_whole_or_is_refused(serve, tmp_path, monkeypatch, answers):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    raw = {
        "cut": b"200 OK\r\nContent-Length: 7\r\n\r\nwei",
        "range": b"206 OK\r\nContent-Range: bytes 3-6/7\r\n\r\nghts",
        "chunks cut": b"200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nwei\r\n",
        "chunks": b"200 OK\r\nTransfer-Encoding: chunked\r\n\r\n7\r\nweights\r\n0\r\n\r\n",
        "page": b"200 OK\r\nContent-Type: text/html\r\n\r\nLog in",
    }
    remaining = iter(answers)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.1 " + raw[next(remaining)])

    url = f"{serve(Handler)}/w.npz"
    if len(answers) == 2:
        assert local_file(url, download=True).read_bytes() == b"weights"
        return
    with pytest.raises(ld.InputError, match=r"the download failed: .*(3 of 7 bytes|web page)"):
        local_file(url, download=True)
    assert not list(tmp_path.glob("*/*"))
