import itertools
import json

import numpy as np
import pytest

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264
from listdec_jax.bitstream.h264.parameters import read_parameters
from listdec_jax.bitstream.h264.slices import parse_slice
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.candidates.syntax import syntax_candidates
from listdec_jax.video.encode import encode
from tests.support import random_frame, stream_of


@pytest.fixture(scope="module")
def sliced(frames):
    return list(encode(frames[:12:2], 28, H264, "slice-max-size=100"))


def recovered(unit, bit, sets, list_size=5):
    costs = np.random.default_rng(bit).uniform(3, 30, 8 * len(unit))
    costs[bit] = 2
    return unit in itertools.chain(*syntax_candidates(flip(unit, [bit]), costs, sets, list_size))


def test_a_weak_wrong_bit_is_found_and_a_longer_list_finds_more(sliced):
    rng, sets = np.random.default_rng(0), read_parameters(sliced[0])
    cases = [(unit, random_bits(unit, 1, rng)[0]) for picture in sliced[1:] for unit in picture]
    one, five = (np.mean([recovered(*case, sets, size) for case in cases]) for size in (1, 5))
    assert one < 0.3 and five > 0.9


def test_an_error_may_hide_or_make_an_escape_byte():
    frame = random_frame(np.random.default_rng(0), 16, 16)
    frame.y[5, 3:6], frame.y[9, 3:6] = (0, 0, 1), (0, 4, 3)
    (picture,) = encode([frame], 1, H264, "psy=0:subme=9")  # PCM: the samples are in the stream
    unit, sets = picture[-1], read_parameters(picture)
    escape, nearly = 8 * unit.index(b"\0\0\3\1"), 8 * unit.index(b"\0\4\3")
    assert all(recovered(unit, bit, sets) for bit in (escape + 3, escape + 22, nearly + 13, escape + 99))


def test_any_bytes_give_only_feasible_slices(sliced):
    rng, sets, found = np.random.default_rng(0), read_parameters(sliced[0]), []
    for unit in [
        b"",
        b"\0",
        bytes(99),
        b"\xff" * 99,
        *(b"\x41" + rng.bytes(rng.integers(60)) for _ in range(40)),
    ]:
        found += itertools.chain(*syntax_candidates(unit, np.ones(8 * len(unit)), sets, 5))
    assert found and all(parse_slice(unit, sets) for unit in found)


def test_the_receiver_searches_by_syntax_and_falls_back_for_cabac(
    listdec, sliced, frames, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)

    def repair(pictures):
        (tmp_path / "a.264").write_bytes(stream_of(pictures))
        listdec("transmit", "a.264", "-o", "rx.pcap", "--soft=rx.npz", "--ber=2e-4", "--link=crc16")
        options = "--soft=rx.npz", "--search=syntax", "--unrepaired=drop", "--model=first", "--json"
        report = json.loads(listdec("repair", "rx.pcap", "-o", "out.264", *options)[1])
        assert set(annexb.split((tmp_path / "out.264").read_bytes())) <= set(itertools.chain(*pictures))
        return report

    packets = [packet for packet in repair(sliced)["packets"] if packet["search"] == "syntax"]
    assert sum(packet["outcome"] == "repaired" for packet in packets) > 0.4 * len(packets) > 2
    report = repair(list(encode(frames[:4], 28, H264, "cabac=1:slice-max-size=100")))
    assert report["repaired"] == report["damaged"] > 0 and "CABAC" in " ".join(report["notes"])
