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
