"""Tests getting clips into the cache, through `listdec corpus`."""

import hashlib
import json

import pytest

import listdec_jax as ld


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
