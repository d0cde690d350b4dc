import shutil
import struct
import subprocess
import zlib

import numpy as np
import pytest

from listdec_jax import InputError
from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.candidates.flips import flip
from listdec_jax.link import crc, payloads, pcap, udp
from listdec_jax.link.channels import make_channel
from listdec_jax.link.rtp import RtpPacket
from tests.support import stream_of

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="needs Wireshark's tshark and editcap")


@pytest.mark.parametrize(
    ("code", "check"),
    [(crc.CRC32, zlib.crc32(b"123456789")), (crc.CRC24, 0xC25A56), (crc.CRC16, 0x2189), (crc.CRC8, 0xD0)],
)
def test_each_crc_has_its_catalogued_check_value_and_each_bit_its_syndrome(code, check):
    frame = code.append(b"123456789")
    assert frame[9:] == check.to_bytes(code.size, "little") and code.syndrome(frame) == 0
    assert code.bit_syndromes(len(frame)).tolist() == [
        code.syndrome(flip(frame, [b])) for b in range(8 * len(frame))
    ]


def test_the_checksum_example_of_rfc_1071():
    assert udp.word_sum(bytes.fromhex("0001f203f4f5f6f7")) == 0xDDF2


def test_rtp_with_contributors_extension_and_padding():
    data = bytes.fromhex("b1e0 0001 00000002 00000003 aaaaaaaa bede0001 bbbbbbbb") + b"video\0\0\3"
    assert RtpPacket.parse(data) == RtpPacket(1, 2, True, b"video", 3, 96)


def test_payloads_by_hand():
    vps, sps, piece = b"\x40\1A", b"\x42\1BB", b"\x26\1" + bytes(range(1, 21))
    assert list(payloads.packetise([vps, sps, piece], HEVC, 13)) == [
        b"\x60\1\0\3" + vps + b"\0\4" + sps,
        b"\x62\1\x93" + piece[2:12],
        b"\x62\1\x53" + piece[12:],
    ]
    assert list(payloads.packetise([b"\x67A", b"\x68B", b"\x65" + bytes(range(1, 11))], H264, 9)) == [
        b"\x78\0\2\x67A\0\2\x68B",
        b"\x7c\x85" + bytes(range(1, 8)),
        b"\x7c\x45" + bytes(range(8, 11)),
    ]


@pytest.mark.parametrize(
    ("codec", "headers"), [(HEVC, [b"\2\1", b"\x4e\1", b"\x50\3"]), (H264, [b"\x41", b"\6", b"\x68"])]
)
def test_any_units_survive_any_limit_and_a_loss_costs_only_its_own(codec, headers):
    rng = np.random.default_rng(0)
    for _ in range(200):
        units = [
            headers[rng.integers(3)] + bytes(rng.integers(1, 256, rng.integers(4, 60)).tolist())
            for _ in range(6)
        ]
        sent = list(payloads.packetise(units, codec, limit := rng.integers(8, 90)))
        assert max(map(len, sent)) <= limit and all(payloads.makes_sense(payload, codec) for payload in sent)
        assert list(payloads.depacketise(sent, codec)) == units
        sent[rng.integers(len(sent))] = None
        assert set(payloads.depacketise(sent, codec)) < set(units)


def test_parsers_take_any_bytes():
    rng = np.random.default_rng(0)
    sensible = 0
    for _ in range(3000):
        data = bytes([rng.choice([0x60, 0x62, 0x78, 0x7C, 0x45, 0x90])]) + rng.bytes(rng.integers(40))
        for codec in (HEVC, H264):
            sensible += payloads.makes_sense(data, codec)
            assert sum(map(len, payloads.depacketise([data], codec))) <= len(data)
        assert not (packet := RtpPacket.parse(data)) or packet.payload in data
        assert not (layout := udp.Layout.of(data, 0)) or not layout.is_sound(data)
    assert 0 < sensible < 6000


@pytest.mark.parametrize(
    ("name", "neighbours"), [("independent", 0.01), ("awgn", 0.01), ("burst", 0.5 * 7 / 8)]
)
def test_channels_have_their_error_rate_and_burstiness(name, neighbours):
    channel = make_channel(name, 0.01, np.random.default_rng(0))
    received = b"".join(channel(bytes(100))[0] for _ in range(2000))
    errors = np.unpackbits(np.frombuffer(received, np.uint8), bitorder="little")
    assert errors.mean() == pytest.approx(0.01, rel=0.06)
    assert errors[1:][errors[:-1] == 1].mean() == pytest.approx(neighbours, rel=0.2)
    assert make_channel(name, 0, np.random.default_rng(0))(b"abc")[0] == b"abc"


def test_soft_bits_are_log_likelihood_ratios():
    _, soft = make_channel("awgn", 0.1, np.random.default_rng(0))(bytes(50_000))
    assert (soft[np.abs(np.abs(soft) - 2) < 0.2] < 0).mean() == pytest.approx(1 / (1 + np.exp(2)), rel=0.06)


def test_a_capture_cut_anywhere_gives_the_frames_before_the_cut(tmp_path):
    frames = [b"first", b"second"]
    data = pcap.file_header(1) + b"".join(pcap.record(frame, 0) for frame in frames)
    for size in range(4, len(data) + 1):
        (tmp_path / "a").write_bytes(data[:size])
        capture = pcap.Capture(tmp_path / "a")
        assert [frame.data for frame in capture] == frames[: (size >= 45) + (size >= 67)]
        assert capture.cut_off == (size not in (24, 45, 67))


def test_big_endian_pcap_with_fcs_flags(tmp_path):
    (tmp_path / "a").write_bytes(
        struct.pack(">IHHiIII4I", 0xA1B23C4D, 2, 4, 0, 0, 99, 0x24000001, 0, 0, 2, 5) + b"ab"
    )
    assert list(pcap.Capture(tmp_path / "a")) == [(1, b"ab", False)]
    (tmp_path / "a").write_text("hello")
    with pytest.raises(InputError, match="not a pcap"):
        list(pcap.Capture(tmp_path / "a"))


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
    clean = [not crc.CRC32.syndrome(frame.data) for frame in pcap.Capture(path)]
    assert [row[:3] == ["1"] * 3 for row in rows] == clean and 0 < sum(clean) < len(clean)
    assert {"48", "49"} <= {row[3].split(",")[0] for row in rows}

    listdec("transmit", tmp_path / "a.265", "-o", air := tmp_path / "air.pcap", "--link=wifi", "--ber=1e-4")
    fields = "-T fields -e wlan.fcs.status -e radiotap.flags.badfcs -e rtp.seq -o wlan.check_checksum:TRUE"
    lines = subprocess.check_output(
        ["tshark", "-r", air, *options.split(), *fields.split()], text=True
    ).splitlines()
    good = [line.split("\t") for line in lines if line.startswith("1")]
    assert (
        len(good) == sum(not crc.CRC32.syndrome(frame.data[9:]) for frame in pcap.Capture(air)) < len(lines)
    )
    assert all(marked in ("0", "False") and sequence for _, marked, sequence in good)

    subprocess.run(["editcap", "-F", "pcapng", path, tmp_path / "a.pcapng"], check=True)
    assert list(pcap.Capture(tmp_path / "a.pcapng")) == list(pcap.Capture(path))
