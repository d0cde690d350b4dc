"""Small stand-ins for both corpora, on a server on loopback."""

import collections
import hashlib
import http.server
import re
from types import SimpleNamespace

import pytest

from listdec_jax.corpora import catalogue, transfer
from tests.support import write_y4m

SPLITS = {"alpha": "train", "beta": "validation", "gamma": "test", "delta": "test"}


@pytest.fixture
def host(frames, serve, tmp_path, monkeypatch):
    """`faults[name]` lists what goes wrong with the next requests for a clip; `asked` has their ranges."""
    videos = {
        name: write_y4m(
            tmp_path / "originals" / f"{name}_cif.y4m", [f.crop(0, 8 * i, 64, 96) for f in frames[:14]]
        )
        for i, name in enumerate(SPLITS)
    }
    host = SimpleNamespace(
        videos=videos, faults=collections.defaultdict(list), asked=collections.defaultdict(list)
    )

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path[1:].removesuffix("_cif.y4m")
            first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            host.asked[name].append((first, last))
            fault = host.faults[name].pop(0) if host.faults[name] else None
            if isinstance(fault, int):
                self.send_response(fault)
                self.send_header("Retry-After", "1")
                self.end_headers()
                return
            if fault in ("login page", "untyped login page"):
                self.send_response(200)
                if fault == "login page":
                    self.send_header("Content-Type", "text/html; charset=utf-8")
                self.end_headers()
                self.wfile.write(b"<html>Log in</html>")
                return
            whole = videos[name].read_bytes()
            whole = {"altered": whole[:-1] + b"?", "web page": b"<html>Log in</html>"}.get(fault, whole)
            body = whole if fault == "no ranges" else whole[first : last + 1]
            self.send_response(200 if fault == "no ranges" else 206)
            if fault != "no ranges":
                self.send_header("Content-Range", f"bytes {first}-{first + len(body) - 1}/{len(whole)}")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: {"cut": 10_000, "empty": 0, "stall": 10_000}.get(fault)])
            if fault == "stall":
                self.rfile.read(1)  # until the client hangs up

    address = serve(Handler)

    def table(corpus):
        for name, split in SPLITS.items():
            content = videos[name].read_bytes()
            row = {"split": split, "name": name, "url": f"{address}/{name}_cif.y4m"}
            pinned = {"width": 96, "height": 64, "first_frame": 2, "bytes": len(content), "licence": "CC0"}
            pinned["sha256"] = hashlib.sha256(content).hexdigest()
            yield row | (pinned if corpus == "open" else {"chroma": "420", "terms": "research only"})

    tables = {corpus: list(table(corpus)) for corpus in catalogue.CORPORA}
    monkeypatch.setattr(catalogue, "_table", tables.get)
    monkeypatch.setattr(transfer, "BACKOFF_SECONDS", 0)
    monkeypatch.setattr(transfer, "TIMEOUT_SECONDS", 2)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    host.cached = lambda corpus, name: (
        tmp_path / f"cache/listdec_jax/corpora/{corpus}/{SPLITS[name]}/{name}.y4m"
    )
    return host
