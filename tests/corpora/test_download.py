import collections
import hashlib
import json
import time

import pytest

import listdec_jax as ld
from listdec_jax.corpora.catalogue import corpus_clips


def test_the_tables_hold_the_documented_corpora():
    clips = corpus_clips("corpus:open")
    assert collections.Counter(clip.split for clip in clips) == {"train": 36, "validation": 8, "test": 28}
    assert round(sum(clip.size for clip in clips) / 1e6) == 145 and sum(clip.halved for clip in clips) == 4
    assert len({clip.sha256 for clip in clips}) == len({clip.name for clip in clips}) == 72
    assert len(corpus_clips("xiph")) == 21 and all(clip.terms for clip in clips + corpus_clips("xiph"))


def test_the_terms_come_first_and_a_second_run_asks_for_nothing(host, listdec):
    status, out, err = listdec("corpus", "open", "--json")
    assert status == 0 and err.startswith("Downloading 4 clips") and "CC0: alpha, beta, gamma, delta" in err
    assert all(
        host.cached("open", name).read_bytes() == path.read_bytes() for name, path in host.videos.items()
    )
    assert [clip["cached"] for clip in json.loads(out)["clips"]] == 4 * [True]
    host.asked.clear()
    assert listdec("corpus", "open")[0] == listdec("corpus", "xiph", "--list")[0] == 0 and not host.asked
    host.cached("open", "beta").write_bytes(b"")
    assert listdec("corpus", "open")[0] == 0 and list(host.asked) == ["beta"]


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


@pytest.mark.parametrize(
    ("corpus", "faults", "cause"),
    [
        ("open", ["altered"], "its SHA-256 is"),
        ("open", ["web page"], "another file, of 19 bytes"),
        ("open", [404], "HTTP 404"),
        ("open", ["cut", *5 * ["empty"]], "cut after 10000 of"),
        ("xiph", ["no ranges"], "ignores Range"),
        ("xiph", [None, "no ranges"], "ignores Range"),
        ("xiph", ["web page"], "not a Y4M header"),
    ],
)
def test_a_failure_names_its_clip_and_leaves_no_file(host, listdec, corpus, faults, cause):
    host.faults["gamma"] = list(faults)
    status, _, err = listdec("corpus", corpus)
    line = err.splitlines()[-1]
    assert status == 2 and "gamma could not be fetched" in line and cause in line and "--skip gamma" in line
    assert [path.name for path in host.cached(corpus, "delta").parent.iterdir()] == ["delta.y4m"]
    assert listdec("corpus", corpus, "--skip", "gamma")[0] == listdec("corpus", corpus)[0] == 0


def test_only_the_first_frames_of_an_uncompressed_sequence_are_fetched(host, listdec, frames):
    document = json.loads(listdec("corpus", "xiph", "--json")[1])
    cached = host.cached("xiph", "alpha")
    assert list(ld.read_frames(cached)) == [frame.crop(0, 0, 64, 96) for frame in frames[:10]]
    assert max(last for _, last in host.asked["alpha"]) == cached.stat().st_size - 1
    assert document["clips"][0]["sha256"] == hashlib.sha256(cached.read_bytes()).hexdigest()


def test_files_on_disk_are_recognised_by_content(host, listdec, refused, tmp_path):
    (folder := tmp_path / "mine [old]" / "deep").mkdir(parents=True)
    for number, name in enumerate(["alpha", "beta", "gamma"]):
        (folder / f"{number}.bin").write_bytes(host.videos[name].read_bytes())
    (folder / "delta.y4m").write_bytes(host.videos["delta"].read_bytes()[:-1] + b"?")
    assert "--skip delta" in refused("corpus", "open", "--from", folder.parent)
    assert host.cached("open", "beta").read_bytes() == host.videos["beta"].read_bytes()
    assert listdec("corpus", "xiph", "--from", tmp_path / "originals")[0] == 0
    assert len(list(ld.read_frames(host.cached("xiph", "delta")))) == 10 and not host.asked


def test_a_wrong_name_is_refused(refused):
    assert "must be one of open, xiph" in refused("corpus", "closed")
    assert "did you mean akiyo" in refused("corpus", "open", "--list", "--skip", "akyio")
