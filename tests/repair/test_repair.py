import json
import struct
import zlib

import av
import numpy as np
import pytest
from PIL import Image

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.candidates.flips import flip
from listdec_jax.link import pcap
from listdec_jax.link.links import ETHERNET, LINKS
from listdec_jax.link.rtp import RtpPacket
from listdec_jax.scoring.base import Scorer
from listdec_jax.video.containers import read_units
from listdec_jax.video.encode import encode
from tests.repair.captures import framed, hit, rtp, units_of
from tests.support import played, raw_bytes, stream_of, write_y4m


def test_a_third_party_stream_comes_back_to_the_very_units(shared, listdec, receive, tmp_path):
    for name in ("SLICES_A_Rovi_3.265", "girlshy.265", "DBLK_A_MAIN10_VIXS_4.265", "BASQP1_Sony_C.264"):
        listdec("transmit", path := shared / "bitstreams" / name, "-o", tmp_path / "tx.pcap")
        frames = [frame.data for frame in pcap.Capture(tmp_path / "tx.pcap")]
        units, report = receive(hit(frames, (1, 2, 3)))
        assert units == annexb.split(path.read_bytes())
        assert report["repaired"] == report["damaged"] == len(frames[::3])


@pytest.mark.slow
def test_every_shared_stream_passes_through_untouched(shared, listdec, tmp_path):
    for path in sorted((shared / "bitstreams").glob("*[45]")):
        assert listdec("transmit", path, "-o", tmp_path / "rx.pcap")[0] == 0
        assert listdec("repair", tmp_path / "rx.pcap", "-o", tmp_path / "out.265")[0] == 0
        assert annexb.split((tmp_path / "out.265").read_bytes()) == list(read_units(path)), path.name


def test_a_wrong_bit_in_any_header_or_in_the_crc(receive, pictures):
    frames = framed(rtp(pictures[:12], limit=40))
    places = [*range(3, 8 * 58, 5), *range(-32, 0, 5)]
    damaged = [flip(frame, [bit % (8 * len(frame))]) for frame, bit in zip(frames, places)]
    units, report = receive(damaged + frames[len(places) :])
    assert units == units_of(pictures[:12]) and report["repaired"] == len(places)


def test_late_double_and_foreign_packets(receive, pictures):
    frames = framed(packets := rtp(pictures))
    audio = framed([RtpPacket(i, 0, False, b"\xfc" * 900, 0x12345678, 111).to_bytes() for i in range(60)])
    twin = framed([packet[:11] + b"\x43" + packet[12:] for packet in packets[:9]])  # an SSRC one bit away
    arp = ETHERNET.crc.append(bytes(12) + b"\x08\x06" + bytes(46))
    extra = [frames[9], flip(frames[9], range(500, 600)), *hit(audio, [1]), *hit(twin, [1]), arp, b"runt"]
    mixed = hit(frames, (1, 2)) + extra
    np.random.default_rng(0).shuffle(mixed)
    units, report = receive(mixed)
    assert units == units_of(pictures)
    assert (report["duplicate"], report["other_traffic"], report["lost"]) == (2, 71, 0)


def test_a_lost_packet_and_a_cut_cost_only_their_own_units(receive, pictures):
    frames = framed(rtp(pictures, limit=1460))
    assert len(frames) > len(pictures) + 1  # the first picture's slice is fragmented
    units, report = receive(hit(frames[:2] + frames[3:], [1]), cut=5)
    assert units == [unit for unit in units_of(pictures[:-1]) if unit != pictures[0][-1]]
    assert (report["lost"], report["cut_off"]) == (1, True) and "may show damage" in str(report["notes"])


def test_what_cannot_be_repaired_is_kept_or_dropped(receive, pictures):
    frames, bits = framed(rtp(pictures, limit=9000)), np.arange(100, 200, 11)
    frames[5] = flip(frames[5], [8 * 44, *(8 * 54 + bits)])  # the sequence number too
    before, after = units_of(pictures[:4]), units_of(pictures[5:])
    units, report = receive(frames)
    assert (
        units == [*before, flip(pictures[4][0], bits), *after] and report["packets"][0]["outcome"] == "kept"
    )
    units, report = receive(frames, keep_unrepaired=False)
    assert units == before + after and (report["dropped"], report["lost"]) == (1, 0)


def test_vlan_ipv6_without_a_udp_checksum_and_captures_without_fcs(receive, pictures):
    def frame(packet):
        ipv6 = struct.pack("!IHBB32s", 6 << 28, 8 + len(packet), 17, 64, bytes(range(32)))
        return (
            bytes(12)
            + bytes.fromhex("8100 0007 86dd")
            + ipv6
            + struct.pack("!4H", 9, 9, 8 + len(packet), 0)
            + packet
        )

    bare = [frame(packet) for packet in rtp(pictures)]
    assert receive(hit([f + zlib.crc32(f).to_bytes(4, "little") for f in bare], (1, 2)))[0] == units_of(
        pictures
    )
    units, report = receive(bare)
    assert units == units_of(pictures) and "no FCS" in report["notes"][0]


class Oracle(Scorer):
    """Knows the intact frame, and so tests the search rather than a model."""

    def __init__(self, intact):
        self.intact, self.scored = intact, 0

    def _maps(self, frames, previous):
        self.scored += len(frames)
        return [
            np.array([[np.argmin([*(frame.y == self.intact.y).ravel(), False])]]) + (frame == self.intact)
            for frame in frames
        ]


def test_validation_settles_what_the_checks_leave_open(receive, pictures):
    link = LINKS["crc8"]
    frames = hit(framed(rtp(pictures[:12], limit=9000), link)[1:], [1], every=1)
    frames.insert(0, framed(rtp(pictures[:1]), link)[0])
    units, report = receive(frames, link)
    assert units == units_of(pictures[:12]) and report["repaired"] == 12
    frames = hit(framed(rtp(pictures[:10], limit=9000), link), [2], every=4, seed=1)[1:]
    units, report = receive([framed(rtp(pictures[:1]), link)[0], *frames], link, max_errors=2, seconds=300)
    assert all(type(p["after_decoding"]) is int for p in report["packets"])
    assert any(p["after_headers"] > 5 * p["after_decoding"] > 0 for p in report["packets"])


def test_many_ambiguous_fragments_cost_a_sum_not_a_product(receive, frames):
    link, pictures = LINKS["crc8"], list(encode([frames[0].crop(0, 0, 144, 64)], 20, options="ctu=16"))
    sent = framed(rtp(pictures, limit=260), link)
    damaged = [sent[0], *(flip(frame, [8 * 50 + 1, 8 * 200 + 2]) for frame in sent[1:-1]), sent[-1]]
    oracle = Oracle(ld.decode_frame(stream_of(pictures), 0))
    units, report = receive(damaged, link, scorer=oracle, max_errors=2)
    sizes = [packet["after_headers"] for packet in report["packets"]]
    assert np.prod(sizes, dtype=float) > 10_000 and oracle.scored <= 4 * sum(sizes)
    assert units == units_of(pictures)


def test_the_list_stops_at_its_limit(receive, pictures):
    link = LINKS["crc8"]
    sent = framed(rtp(pictures[:2], limit=9000), link)
    sent[1] = flip(sent[1], [900, 2000, 3001])
    (packet,) = receive(sent, link)[1]["packets"]
    assert packet["limit_reached"] and not packet["timed_out"] and packet["outcome"] == "kept"


def test_soft_bits_repair_what_three_flips_cannot(listdec, frames, tmp_path):
    video, capture, soft, out = (tmp_path / name for name in ("é a.Y4M", "rx.pcap", "rx.npz", "out.hevc"))
    write_y4m(video, frames[:6])
    listdec("transmit", video, "-o", capture, "--qp=22", "--ber=4e-4", "--soft", soft)
    hard = json.loads(listdec("repair", capture, "-o", out, "--model=first", "--json")[1])
    report = json.loads(listdec("repair", capture, "-o", out, "--soft", soft, "--model=first", "--json")[1])
    assert (
        report["repaired"] > hard["repaired"]
        and max(len(p["flipped_bits"] or []) for p in report["packets"]) > 3
    )
    assert len(set(annexb.split(out.read_bytes())) & set(units_of(encode(frames[:6], 22)))) >= 6


def test_mp4_plays_b_frames_in_order_at_their_times(listdec, frames, tmp_path):
    source, capture, out = tmp_path / "a.265", tmp_path / "rx.pcap", tmp_path / "out.MP4"
    source.write_bytes(stream_of(encode(frames[:12], 30, options="bframes=3:b-adapt=0", rate=25)))
    listdec("transmit", source, "-o", capture, "--ber=1e-4", "--seed=3")
    status, summary, _ = listdec("repair", capture, "-o", out)
    assert status == 0 and "only candidate" in summary and played(out) == played(source)
    with av.open(str(out)) as container:
        assert [frame.time for frame in container.decode(video=0)] == pytest.approx(np.arange(12) / 25)
    first = capture.read_bytes()
    listdec("transmit", source, "-o", capture, "--ber=1e-4", "--seed=3")
    assert capture.read_bytes() == first


@pytest.mark.parametrize("in_sps", [False, True])
def test_the_picture_shows_the_frame_before_and_after(listdec, pictures, tmp_path, in_sps):
    source, capture, picture = tmp_path / "a.265", tmp_path / "rx.pcap", tmp_path / "p.png"
    source.write_bytes(stream_of(pictures[:3]))
    listdec("transmit", source, "-o", capture)
    data, unit = bytearray(capture.read_bytes()), pictures[0][1 if in_sps else -1]
    data[data.index(unit[3:20]) + (-3 if in_sps else 40)] ^= 0x40  # the SPS's type, or the slice's data
    capture.write_bytes(data)
    assert listdec("repair", capture, "-o", tmp_path / "out.265", "--picture", picture)[0] == 0
    before, after = np.split(np.asarray(Image.open(picture).convert("L"), float), 2, 1)
    assert np.abs(before - after).mean() > 3
    assert (np.median(before) == 0) == in_sps


def test_transmit_takes_files_as_people_have_them(listdec, frames, tmp_path):
    odd = [frame.crop(0, 0, 35, 51) for frame in frames[:2]]
    video = write_y4m(tmp_path / "mixed é.Y4M", odd)
    video.write_bytes(video.read_bytes().replace(b"Ip", b"Im", 1))  # FFmpeg refuses mixed interlacing
    (tmp_path / "a_51x35.YUV").write_bytes(b"".join(map(raw_bytes, odd)))
    for source, rate in ((video, 25), (tmp_path / "a_51x35.YUV", 30)):
        assert listdec("transmit", source, "-o", tmp_path / "rx.pcap", "--qp=0")[0] == 0
        ld.repair_capture(tmp_path / "rx.pcap", tmp_path / "out.265")
        assert annexb.split((tmp_path / "out.265").read_bytes()) == units_of(encode(odd, 0, rate=rate))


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
