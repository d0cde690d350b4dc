"""Senders that break a rule of RTP or of the codec in their clean packets too."""

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.candidates.flips import flip
from listdec_jax.link import payloads, udp
from listdec_jax.link.links import ETHERNET, LINKS
from listdec_jax.link.payload_rules import broken_rules
from listdec_jax.link.rtp import RtpPacket
from listdec_jax.video.encode import encode
from tests.repair.captures import PAYLOAD, framed, hit, rtp, units_of

START_CODE = b"\0\0\0\1"


@pytest.fixture(scope="module", params=[H264, HEVC], ids=lambda codec: codec.name)
def video(request, frames):
    """A codec, and six pictures of which two are key frames."""
    codec = request.param
    options = "keyint=3:repeat-headers=1" + (":cabac=1" if codec == H264 else ":open-gop=0")
    return codec, list(encode(frames[:6], 30, codec, options))


def glued(picture, codec):
    return payloads.packetise([START_CODE.join(picture)], codec, 40 if len(picture) > 1 else 1400)


def lone_fragments(picture, codec):
    for unit in picture:
        header = bytes([unit[0] & 0xE0 | 28]) if codec == H264 else b"\x62" + unit[1:2]
        yield header + bytes([0xC0 | codec.nal_type(unit)]) + unit[codec.header_size :]


def start_codes_first(picture, codec):
    return [START_CODE + unit for unit in picture]


def padded_aggregates(picture, codec):
    header = b"\x78" if codec == H264 else b"\x60\1"
    return [header + b"".join(len(unit).to_bytes(2) + unit for unit in picture) + bytes(3)]


def packets_of(video, pack):
    codec, pictures = video
    timed = [(3000 * i, payload) for i, picture in enumerate(pictures) for payload in pack(picture, codec)]
    return [RtpPacket(i, time, False, payload, 7).to_bytes() for i, (time, payload) in enumerate(timed)]


@pytest.mark.parametrize("pack", [glued, lone_fragments, start_codes_first, padded_aggregates])
def test_a_careless_senders_video_is_found_and_repaired(receive, video, pack):
    codec, pictures = video
    nal_units, report = receive(hit(framed(packets_of(video, pack)), (1, 2), every=2))
    assert (nal_units, report["codec"], report["decoded"]) == (units_of(pictures), codec.name, 6)
    assert report["repaired"] == report["damaged"] > 0


def test_the_syntax_search_finds_parameter_sets_that_are_glued_to_a_fragmented_slice(receive, frames):
    pictures = list(encode(frames[:3], 36, H264))
    link_frames = framed(rtp([[START_CODE.join(picture)] for picture in pictures], 500, H264))
    link_frames[-1] = flip(link_frames[-1], [8 * (len(link_frames[-1]) - 6)])
    nal_units, report = receive(link_frames, search="syntax", list_size=100)
    assert nal_units == units_of(pictures) and report["packets"][0]["search"] == "syntax"


def test_a_habit_that_only_damaged_packets_show(receive, video):
    link_frames = hit(framed(packets_of(video, lone_fragments)), [1], every=1)
    assert receive(link_frames)[0] == units_of(video[1])


def test_under_a_weak_crc_only_a_habit_excuses_a_broken_rule(receive, video):
    link = LINKS["crc16"]
    last_packets = {}
    for name, pack in {"habit": lone_fragments, "exception": lambda picture, _: picture}.items():
        packets = packets_of(video, pack)
        packets[-1] = packets[-1][:12] + packets_of(video, lone_fragments)[-1][12:]
        link_frames = framed(packets, link)
        link_frames[-1] = flip(link_frames[-1], [8 * 50 + 1, 8 * 70 + 1])
        (last_packets[name],) = receive(link_frames, link, max_errors=2)[1]["packets"]
    assert last_packets["habit"]["flipped_bits"] == [8 * 50 + 1, 8 * 70 + 1]
    assert last_packets["exception"]["flipped_bits"] != [8 * 50 + 1, 8 * 70 + 1]


@pytest.mark.parametrize(
    ("offset", "field", "every"),
    [(10, b"\0\0", 1), (26, b"\0\0", 3), (26, b"\x12\x34", 3)],
    ids=["no IP checksum", "some without a UDP checksum", "some with a wrong UDP checksum"],
)
def test_habits_below_rtp(receive, pictures, offset, field, every):
    ip_packets = [udp.ip_packet(packet, 0) for packet in rtp(pictures[:6])]
    ip_packets[::every] = [ip[:offset] + field + ip[offset + 2 :] for ip in ip_packets[::every]]
    link_frames = list(map(ETHERNET.frame, ip_packets))
    link_frames[3] = flip(link_frames[3], [PAYLOAD + 99])
    assert receive(link_frames)[0] == units_of(pictures[:6])


def test_a_damaged_packet_of_another_payload_type_stays_out_of_the_video(receive, pictures):
    packets = rtp(pictures[:4], sequence=0)
    for _ in range(2):
        packets.append(RtpPacket(len(packets), 2000, False, b"\2\1FEC" * 9, 0xC0FFEE42, 117).to_bytes())
    link_frames = framed(packets)
    link_frames[-1] = flip(link_frames[-1], [PAYLOAD + 99])
    assert receive(link_frames)[0] == units_of(pictures[:4])


def test_a_byte_stream_cut_anywhere_is_refused_by_name(receive, video):
    def cut(picture, _):
        stream = annexb.join(picture)
        return [stream[start : start + 500] for start in range(0, len(stream), 500)]

    with pytest.raises(ld.InputError, match="Annex B stream cut into RTP packets"):
        receive(framed(packets_of(video, cut)))


@pytest.mark.parametrize("codec", [H264, HEVC], ids=lambda codec: codec.name)
def test_glued_units_come_apart_wherever_the_fragments_are_cut(codec):
    rng = np.random.default_rng(0)
    header = b"\x41" if codec == H264 else b"\2\1"
    for _ in range(100):
        units = [header + bytes(rng.integers(1, 256, rng.integers(1, 30)).tolist()) for _ in range(4)]
        sent = list(
            payloads.packetise([START_CODE[rng.integers(2) :].join(units)], codec, rng.integers(8, 99))
        )
        assert list(payloads.depacketise(sent, codec)) == units


@pytest.mark.parametrize(
    ("payload", "codec", "rule"),
    [
        ("7cc5 88", H264, "start and the end bit"),
        ("6201d3 88", HEVC, "start and the end bit"),
        ("6742 000001 68ce", H264, "start codes"),
        ("4188 000002 11", H264, "emulation"),
        ("4188 00000011", H264, "emulation"),
        ("78 0002 6742 00", H264, "zeros after"),
        ("78 0003 6742", H264, "sizes"),
        ("c188", H264, "forbidden_zero_bit"),
        ("0200 88", HEVC, "temporal_id"),
        ("1e88", H264, "type 30"),
        ("02", HEVC, "shorter"),
    ],
)
def test_each_rule_on_a_payload_written_by_hand(payload, codec, rule):
    (broken,) = broken_rules(bytes.fromhex(payload), codec)
    assert rule in broken
