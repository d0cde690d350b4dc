"""Packets come out in the sender's order, through restarts and damaged headers."""

import collections

import av
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.candidates.flips import flip
from listdec_jax.link import pcap
from listdec_jax.link.links import ETHERNET, LINKS
from listdec_jax.link.rtp import RtpPacket
from listdec_jax.repair.jitter_buffer import BufferedPacket, JitterBuffer
from listdec_jax.video.encode import encode
from tests.repair.captures import (
    IP_IDENTIFICATION,
    RTP_HEADER,
    SEQUENCE,
    TIMESTAMP,
    framed,
    hit,
    rtp,
    units_of,
)
from tests.support import played, stream_of


def reordered(items, depth, rng):
    """Returns the items with each delayed by up to `depth` places."""
    return [items[i] for i in np.argsort(np.arange(len(items)) + rng.uniform(0, depth, len(items)))]


def seconds_of(path):
    with av.open(str(path)) as container:
        return container.duration / 1e6


@pytest.mark.parametrize("seed", range(12))
def test_any_undamaged_capture_gives_back_the_units_that_were_sent(receive, frames, tmp_path, seed):
    rng = np.random.default_rng(seed)
    sent = []
    captured = []
    codec = CODECS[rng.choice(list(CODECS))]
    link = LINKS[rng.choice(list(LINKS))]
    for start in range(rng.integers(1, 4)):  # each has its own SSRC, count and clock
        small = [frame.crop(0, 0, 64, 96) for frame in frames[10 * start : 10 * start + rng.integers(4, 9)]]
        pictures = list(encode(small, rng.integers(5, 45), codec, f"bframes={rng.integers(3)}"))
        (source := tmp_path / "a.bin").write_bytes(stream_of(pictures))
        ld.transmit(
            source,
            tmp_path / "tx.pcap",
            link=link.name,
            mtu=rng.choice([68, 200, 1500, 9000]),
            seed=9 * seed + start,
        )
        sent += units_of(pictures)
        captured += reordered(
            [record.data for record in pcap.Capture(tmp_path / "tx.pcap")], rng.choice([0, 4, 50]), rng
        )
    nal_units, report = receive(captured, link.pcap_type)
    assert nal_units == sent and report["clean"] == len(captured) and not report["lost"]


def test_late_double_and_foreign_packets(receive, pictures):
    link_frames = framed(packets := rtp(pictures))
    audio = framed([RtpPacket(i, 0, False, b"\xfc" * 900, 0x12345678, 111).to_bytes() for i in range(60)])
    twin = framed([packet[:11] + b"\x43" + packet[12:] for packet in packets[:9]])  # an SSRC one bit away
    arp = ETHERNET.crc.append(bytes(12) + b"\x08\x06" + bytes(46))
    extra = [
        link_frames[9],
        flip(link_frames[9], range(500, 600)),
        *hit(audio, [1]),
        *hit(twin, [1]),
        arp,
        b"runt",
    ]
    mixed = hit(link_frames, (1, 2)) + extra
    np.random.default_rng(0).shuffle(mixed)
    nal_units, report = receive(mixed)
    assert nal_units == units_of(pictures)
    assert (report["duplicate"], report["other_traffic"], report["lost"]) == (2, 71, 0)


@pytest.mark.parametrize("live", [False, True])
def test_restarts_under_one_ssrc_keep_the_order(live):
    for seed in range(300):
        rng = np.random.default_rng(seed)
        sent = []
        sequence = int(rng.integers(1 << 16))
        clock = int(rng.integers(1 << 32))
        same_clock = rng.random() < 0.3
        depth = rng.choice([0, 5])
        for _ in range(3):
            count = int(rng.integers(20, 80))
            sent += [
                RtpPacket((sequence + n) % 2**16, (clock + n // 3 * 3000) % 2**32, False, rng.bytes(8))
                for n in range(count)
            ]
            # With the same clock too, only a clash of numbers can show a restart.
            sequence += int(
                rng.integers(-10 * (not live), 1)
                if same_clock
                else rng.choice([0, count, rng.integers(-99, 99), rng.integers(1 << 16)])
            )
            clock = clock if same_clock else int(rng.integers(1 << 32))
        arrivals = sent if same_clock else reordered(sent, depth, rng)
        in_order = JitterBuffer(collections.Counter(), live).reorder(map(BufferedPacket, arrivals))
        assert [packet.rtp for packet in in_order] == sent, seed


@pytest.mark.parametrize(
    "restart",
    [
        {"sequence": 1000, "clock": 200_000},
        {"sequence": 100},
        {"sequence": 990},
        {"ssrc": 9},
        {"sequence": None, "clock": 91_500},
    ],
)
def test_a_restart_gives_one_scene_after_the_other(receive, frames, pictures, restart):
    second = list(encode(frames[40:50], 27))
    start = {"sequence": 1000, "clock": 90_000}
    first = rtp(pictures[:10], **start)
    restart = start | restart | ({} if restart.get("sequence", 1) else {"sequence": 1000 + len(first)})
    out, report = receive(framed(first + rtp(second, **restart)), name="out.mp4")
    expected = [ld.decode_frame(stream_of(scene), i) for scene in (pictures, second) for i in range(10)]
    assert (
        played(out) == expected and seconds_of(out) == pytest.approx(20 / 30, abs=0.01) and not report["lost"]
    )


@pytest.mark.parametrize("place", [0, 1, 7, -1])
@pytest.mark.parametrize("bit", [SEQUENCE + 1, SEQUENCE + 14, TIMESTAMP + 3, TIMESTAMP + 17, RTP_HEADER + 2])
def test_an_unrepaired_header_moves_neither_clock_nor_count(receive, pictures, place, bit):
    link_frames = framed(rtp([[b"\x46\1\x50"], *pictures[:12]], 9000, sequence=500, clock=0))
    link_frames[place] = flip(link_frames[place], [bit, *IP_IDENTIFICATION])
    out, report = receive(link_frames, name="out.mp4")
    assert (report["kept"], report["lost"], report["decoded"]) == (1, 0, 12)
    assert seconds_of(out) == pytest.approx(0.4, abs=0.001)
