"""`listdec repair` on the command line, with the `listdec transmit` that makes its input."""

import json
import re

from listdec_jax.candidates.flips import flip
from listdec_jax.link import pcap
from tests.repair.captures import IP_IDENTIFICATION, capture_of, framed, rtp
from tests.support import stream_of


def test_bad_input_gets_one_line_and_writes_nothing(listdec, refused, pictures, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.265").write_bytes(stream_of(pictures[:3]))
    (tmp_path / "empty.pcap").write_bytes(pcap.file_header(1))
    listdec("transmit", "a.265", "-o", "rx.pcap", "--ber=1e-3")
    listdec("transmit", "a.265", "-o", "other.pcap", "--soft=other.npz")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for command, cause in {
        "transmit a.265 -o a.265": "overwrite an input",
        "transmit a.265 -o x.pcap --ber=2": "bit error rate",
        "transmit a.265 -o x.pcap --mtu=20": "MTU",
        "transmit a.265 -o x.pcap --qp=99": "QP",
        "transmit rx.pcap -o x.pcap": "not a",
        "repair a.265 -o x.265": "not a pcap",
        "repair empty.pcap -o x.265": "no RTP stream",
        "repair rx.pcap -o x.avi": "must end in",
        "repair rx.pcap -o x.265 --max-errors=9": "--max-errors must be from 0 to 5",
        "repair rx.pcap -o x.265 --search=soft": "--soft",
        "repair rx.pcap -o x.265 --soft=other.npz": "not those of frame",
        "repair rx.pcap -o x.265 --soft=a.265": "not a soft-bit file",
        "repair rx.pcap -o x.265 --model=nowhere": "nowhere",
    }.items():
        assert cause in refused(*command.split()), command
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_only_packets_that_need_attention_get_a_row(listdec, pictures, tmp_path):
    link_frames = framed(rtp(pictures[:4]))
    link_frames[2] = flip(link_frames[2], [900])
    link_frames[4] = flip(link_frames[4], IP_IDENTIFICATION)
    (tmp_path / "rx.pcap").write_bytes(capture_of(link_frames))
    command = ("repair", tmp_path / "rx.pcap", "-o", tmp_path / "out.265", "--max-errors=1")

    def listed_frames(summary):
        return re.findall(r"^\| *(\d+) ", summary, re.MULTILINE)

    summary = listdec(*command)[1]
    assert listed_frames(summary) == ["5"] and "1 repaired, 1 kept" in summary
    assert listed_frames(listdec(*command, "--all-packets")[1]) == ["3", "5"]
    assert [packet["frame"] for packet in json.loads(listdec(*command, "--json")[1])["packets"]] == [3, 5]
