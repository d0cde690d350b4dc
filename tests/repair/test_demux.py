"""Captures as people make them: which stream is the video, and which of its link frames are clean."""

import base64
import gzip
import struct
import zlib

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.bitstream.codecs import H264, HEVC
from listdec_jax.candidates.flips import flip
from listdec_jax.link import pcap, udp, wifi
from listdec_jax.link.crc import CRC32
from listdec_jax.link.links import LINKS, WIFI
from listdec_jax.link.rtp import RtpPacket
from listdec_jax.video.encode import encode
from tests.repair.captures import capture_of, framed, hit, rtp, units_of

SNAP = bytes.fromhex("aaaa03000000 0800")


QOS_DATA = b"\x88\x02" + bytes(22)


@pytest.fixture(scope="module")
def h264(frames):
    return list(encode(frames[:6], 10, H264, "cabac=1"))


def noise(start, payload_type=96, size=200):
    """Returns an RTP stream whose payloads are random after their first bytes."""
    rng = np.random.default_rng(0)
    return [
        RtpPacket(i, 3000 * i, True, start + rng.bytes(size), 7, payload_type).to_bytes() for i in range(60)
    ]


def test_h264_whose_fragments_read_as_hevc(receive, h264):
    packets = rtp(h264, 100, H264)
    assert np.mean([packet[12:14] in (b"\x5c\1", b"\x7c\5") for packet in packets]) > 0.9
    nal_units, report = receive(framed(packets))
    assert (nal_units, report["codec"], report["decoded"]) == (units_of(h264), "h264", 6)


@pytest.mark.parametrize(
    ("packets", "named"),
    [
        *((noise(bytes([toc]), 111), "audio") for toc in (0x48, 0x78, 0x41, 0x01, 0xFC)),
        (noise(b"\x90\x80"), "another codec"),  # VP8
        (noise(b"\x48\x86") + noise(b"\x44\x86"), "another codec"),  # VP9
        (noise(b"\x63\x82", 111), "audio"),  # Opus, two link_frames to a packet
        (noise(b"\x02\x01", 0), "audio"),
        (noise(b""), "SRTP"),
        (noise(b"\x47", 33, 187), "MPEG-TS"),
        ([b"\x47" + bytes(187)] * 9, "MPEG-TS"),
    ],
)
def test_what_is_not_our_video_is_named(receive, packets, named):
    with pytest.raises(ld.InputError, match=f"no video.*{named}"):
        receive(framed(packets))


def test_tcp_and_encrypted_wifi_are_refused_by_name(receive, pictures):
    segments = [bytes(12) + b"\x50" + bytes(7) + b"$\0" + len(p).to_bytes(2) + p for p in rtp(pictures)]
    with pytest.raises(ld.InputError, match="RTSP over TCP"):
        receive([b"\x45" + bytes(8) + b"\6" + bytes(10) + segment for segment in segments], 101)
    with pytest.raises(ld.InputError, match="encrypted Wi-Fi"):
        receive([CRC32.append(b"\x88\x42" + bytes(range(200)))], WIFI)
    with pytest.raises(ld.InputError, match="link type 251"):
        receive([bytes(40)], 251)


@pytest.mark.parametrize("codec", [H264, HEVC], ids=lambda codec: codec.name)
def test_parameter_sets_come_from_an_sdp(receive, pictures, h264, tmp_path, codec):
    sent = h264 if codec == H264 else pictures
    sets = [unit for unit in sent[0] if codec.nal_type(unit) in codec.parameter_sets]
    texts = [base64.b64encode(unit).decode() for unit in sets]
    sprop = "; ".join(map("sprop-{}={}".format, ("vps", "sps", "pps"), texts))
    sprop = f"sprop-parameter-sets={','.join(texts)}" if codec == H264 else sprop
    name = "H264" if codec == H264 else "H265"
    sdp = f"v=0\r\nm=video 5004 RTP/AVP 96\r\na=rtpmap:96 {name}/90000\r\na=fmtp:96 {sprop}\r\n"
    packets = rtp([sent[0][len(sets) :], *sent[1:]], 1400, codec)
    with pytest.raises(ld.InputError, match=r"parameter sets .* missing.*--sdp"):
        receive(framed(packets))
    assert receive(framed([f"INVITE sip:b SIP/2.0\r\n\r\n{sdp}".encode(), *packets]))[0] == units_of(sent)
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "a.sdp").write_bytes(sdp.replace("5004", "0").encode(encoding))
        assert receive(framed(packets), sdp=tmp_path / "a.sdp")[0] == units_of(sent)
    with pytest.raises(ld.InputError, match="SRTP"):
        receive(framed([sdp.replace("AVP", "SAVP").encode(), *noise(b"\1")]))


def test_two_videos_on_one_port_are_listed_and_either_is_chosen(receive, pictures, h264):
    ours, theirs = rtp(pictures, ssrc=1), rtp(h264, 1400, H264, ssrc=2)
    mixed = [packet for _, packet in sorted((i / len(s), p) for s in (ours, theirs) for i, p in enumerate(s))]
    nal_units, report = receive(framed(mixed), ssrc=1)
    assert nal_units == units_of(pictures) and "--ssrc" in report["notes"][0]
    assert [(s["ssrc"], s["content"], s["chosen"]) for s in report["streams"]] == [
        (1, "hevc", True),
        (2, "h264", False),
    ]
    assert receive(framed(mixed), codec="h264")[0] == units_of(h264)
    with pytest.raises(ld.InputError, match=r"--ssrc 3; found .*0x1"):
        receive(framed(mixed), ssrc=3)


@pytest.mark.parametrize(
    ("link_type", "wrap"),
    [
        (113, lambda ip: bytes(14) + b"\x08\0" + ip),
        (276, lambda ip: b"\x08\0" + bytes(18) + ip),
        (0, lambda ip: b"\2\0\0\0" + ip),
        (101, lambda ip: ip),
        (1, lambda ip: (bytes(12) + b"\x08\0" + ip).ljust(60, b"\0") + b"tap data"),
        (1, lambda ip: (bytes(12) + b"\x08\0" + ip).ljust(60, b"\0") + b"tap!"),
        (1, lambda ip: (CRC32.append if ip[5] % 2 else bytes)((bytes(12) + b"\x08\0" + ip).ljust(60, b"\0"))),
        (
            1,
            lambda ip: bytes(12) + b"\x08\0" + ip[:10] + b"\0\0" + ip[12:26] + b"\1\2" + ip[28:],
        ),  # offloaded
        (105, lambda ip: QOS_DATA + b"\0\0" + SNAP + ip),
        (
            127,
            lambda ip: (
                wifi.radiotap(False)
                + CRC32.append(QOS_DATA + b"\x80\0" + bytes(12) + (8 + len(ip)).to_bytes(2) + SNAP + ip)
            ),
        ),
        # Two words of presence, an aligned timer, and padding after the header.
        (
            127,
            lambda ip: (
                struct.pack("<2xHII12xB", 25, 1 << 31 | 3, 0, 0x30)
                + QOS_DATA
                + bytes(4)
                + CRC32.append(QOS_DATA + b"\0\0" + SNAP + ip)[26:]
            ),
        ),
    ],
)
def test_ordinary_forms_are_all_clean(receive, pictures, link_type, wrap):
    link_frames = [wrap(udp.ip_packet(packet, i)) for i, packet in enumerate(rtp(pictures[:8]))]
    nal_units, report = receive(gzip.compress(capture_of(link_frames, link_type)))
    assert nal_units == units_of(pictures[:8]) and report["clean"] == len(link_frames)


def test_a_snap_length_that_cuts_only_the_fcs(receive, pictures):
    link_frames = framed(rtp(pictures[:8]))
    snap = max(map(len, link_frames)) - 4
    records = (struct.pack("<4I", 0, 0, len(f[:snap]), len(f)) + f[:snap] for f in link_frames)
    assert receive(pcap.file_header(1) + b"".join(records))[0] == units_of(pictures[:8])


def test_without_an_fcs_a_bad_checksum_is_damage(receive, pictures):
    link_frames = [link_frame[:-4] for link_frame in framed(rtp(pictures[:8]))]
    link_frames[9] = flip(link_frames[9], [900])
    assert [(p["frame"], p["outcome"]) for p in receive(link_frames)[1]["packets"]] == [(10, "kept")]


def test_damage_on_wifi_with_retries_and_before_a_trailer(receive, pictures):
    sent = framed(rtp(pictures[:10]), WIFI)
    nal_units, report = receive(hit(sent, (1, 2, 3)), WIFI)
    assert nal_units == units_of(pictures[:10]) and report["repaired"] == len(sent[::3])
    retried = [
        copy
        for link_frame in sent
        for copy in (flip(link_frame, range(700, 760, 3)), link_frame)[len(link_frame) < 150 :]
    ]
    nal_units, report = receive(retried, WIFI)
    assert nal_units == units_of(pictures[:10]) and report["duplicate"] == report["damaged"] > 9
    tapped = [link_frame + b"tap data" for link_frame in hit(framed(rtp(pictures[:10])), [1])]
    assert receive(tapped)[0] == units_of(pictures[:10])


def test_vlan_ipv6_without_a_udp_checksum_and_captures_without_fcs(receive, pictures):
    def link_frame(packet):
        ipv6 = struct.pack("!IHBB32s", 6 << 28, 8 + len(packet), 17, 64, bytes(range(32)))
        return (
            bytes(12)
            + bytes.fromhex("8100 0007 86dd")
            + ipv6
            + struct.pack("!4H", 9, 9, 8 + len(packet), 0)
            + packet
        )

    bare = [link_frame(packet) for packet in rtp(pictures)]
    assert receive(hit([f + zlib.crc32(f).to_bytes(4, "little") for f in bare], (1, 2)))[0] == units_of(
        pictures
    )
    nal_units, report = receive(bare)
    assert nal_units == units_of(pictures) and "no FCS" in report["notes"][0]


def test_damage_that_a_weak_crc_misses_is_not_clean(receive, pictures):
    link = LINKS["crc8"]
    link_frames = framed(rtp(pictures[:4]), link)
    link_frames[3] = link.crc.append(flip(link_frames[3][:-1], [800, 900]))
    assert [packet["frame"] for packet in receive(link_frames, link)[1]["packets"]] == [4]
