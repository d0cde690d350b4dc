import shutil
import subprocess

import pytest

import listdec_jax as ld
from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.link import crc, pcap
from listdec_jax.video.encode import encode
from tests.support import stream_of

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="needs Wireshark's tshark and editcap")


@needs_tshark
def test_wireshark_agrees(listdec, pictures, tmp_path):
    (tmp_path / "a.265").write_bytes(stream_of(pictures))
    listdec("transmit", tmp_path / "a.265", "-o", path := tmp_path / "a.pcap", "--mtu=200", "--ber=1e-4")
    options = (
        "-n -o eth.check_fcs:TRUE -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -d udp.port==5004,rtp"
    )
    fields = "-d rtp.pt==96,h265 -T fields -e eth.fcs.status -e ip.checksum.status -e udp.checksum.status"
    command = ["tshark", "-r", path, *options.split(), *fields.split(), "-e", "h265.nal_unit_type"]
    rows = [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]
    clean = [not crc.CRC32.syndrome(link_frame.data) for link_frame in pcap.Capture(path)]
    assert [row[:3] == ["1"] * 3 for row in rows] == clean and 0 < sum(clean) < len(clean)
    assert {"48", "49"} <= {row[3].split(",")[0] for row in rows}

    listdec("transmit", tmp_path / "a.265", "-o", air := tmp_path / "air.pcap", "--link=wifi", "--ber=1e-4")
    fields = "-T fields -e wlan.fcs.status -e radiotap.flags.badfcs -e rtp.seq -o wlan.check_checksum:TRUE"
    lines = subprocess.check_output(
        ["tshark", "-r", air, *options.split(), *fields.split()], text=True
    ).splitlines()
    good = [line.split("\t") for line in lines if line.startswith("1")]
    assert (
        len(good)
        == sum(not crc.CRC32.syndrome(link_frame.data[9:]) for link_frame in pcap.Capture(air))
        < len(lines)
    )
    assert all(marked in ("0", "False") and sequence for _, marked, sequence in good)

    subprocess.run(["editcap", "-F", "pcapng", path, tmp_path / "a.pcapng"], check=True)
    assert list(pcap.Capture(tmp_path / "a.pcapng")) == list(pcap.Capture(path))


@pytest.mark.parametrize("codec", [HEVC, H264])
def test_a_stream_that_grows_past_the_size_limit_is_refused(tmp_path, codec):
    def encoded(width, height, count):
        frames = count * [ld.Frame.blank(height, width)]
        return stream_of(encode(frames, 51, codec, "level-idc=0:allow-non-conformance=1" * (codec == HEVC)))

    (path := tmp_path / "a.bin").write_bytes(encoded(64, 64, 300) + encoded(8192, 4416, 1))
    with pytest.raises(ld.InputError, match="8192x4416 frame is outside"):
        ld.transmit(path, tmp_path / "rx.pcap")
    assert not (tmp_path / "rx.pcap").exists()
