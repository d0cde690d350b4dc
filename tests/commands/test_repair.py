"""`listdec repair` on the command line, with the `listdec transmit` that makes its input."""

from listdec_jax.link import pcap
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
