"""Tests retries and resumption, against the server in conftest.py."""

import time

import pytest


@pytest.mark.parametrize("fault", ["cut", "stall"])
def test_a_broken_transfer_goes_on_where_it_ended(host, listdec, fault):
    host.faults["alpha"] = [fault, 503, "cut"]
    assert listdec("corpus", "open")[0] == 0
    assert [first for first, _ in host.asked["alpha"]] == [0, 10_000, 10_000, 20_000]
    assert host.cached("open", "alpha").read_bytes() == host.videos["alpha"].read_bytes()


def test_a_whole_file_needs_no_ranges(host, listdec):
    host.faults["alpha"] = ["cut", "no ranges"]
    assert listdec("corpus", "open")[0] == 0
    assert host.cached("open", "alpha").read_bytes() == host.videos["alpha"].read_bytes()


def test_a_429_is_waited_out(host, listdec, monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    host.faults["alpha"] = [429, 429]
    assert listdec("corpus", "open")[0] == 0 and waits.count(1) == 2


@pytest.mark.parametrize("page", ["login page", "untyped login page"])
def test_a_login_page_does_not_spoil_the_next_download(host, listdec, tmp_path, page):
    host.faults["alpha"] = 50 * [page]
    assert listdec("corpus", "open")[0] == 2
    assert not any(b"Log in" in path.read_bytes() for path in tmp_path.glob("cache/**/*.y4m"))
    host.faults["alpha"] = []
    assert listdec("corpus", "open")[0] == 0
    assert host.cached("open", "alpha").read_bytes() == host.videos["alpha"].read_bytes()


def test_a_partial_file_that_was_spoiled_before_is_fetched_anew(host, listdec, tmp_path):
    host.faults["alpha"] = ["cut", 404]
    assert listdec("corpus", "open")[0] == 2
    (partial,) = tmp_path.glob("cache/**/.partial/alpha.y4m")
    partial.write_bytes(b"<html>Log in</html>")
    assert listdec("corpus", "open")[0] == 0
    assert host.cached("open", "alpha").read_bytes() == host.videos["alpha"].read_bytes()
