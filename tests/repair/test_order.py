"""Order, restarts and times."""

import collections
import subprocess
import sys
import threading

import av
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.candidates.flips import flip
from listdec_jax.link import pcap
from listdec_jax.link.links import LINKS
from listdec_jax.link.rtp import RtpPacket
from listdec_jax.repair.jitter_buffer import BufferedPacket, JitterBuffer
from listdec_jax.video.convert import to_av
from listdec_jax.video.encode import encode
from tests.repair.captures import capture_of, framed, hit, rtp, units_of
from tests.support import played, stream_of

BEYOND_REPAIR = range(8 * 70, 8 * 90, 13)
SEQUENCE, TIMESTAMP, PAYLOAD = 8 * 44, 8 * 46, 8 * 54  # in an Ethernet frame


def reordered(items, depth, rng):
    return [items[i] for i in np.argsort(np.arange(len(items)) + rng.uniform(0, depth, len(items)))]


def seconds_of(path):
    with av.open(str(path)) as container:
        return container.duration / 1e6


@pytest.mark.parametrize("seed", range(12))
def test_any_undamaged_capture_gives_back_the_units_that_were_sent(receive, frames, tmp_path, seed):
    rng, sent, captured = np.random.default_rng(seed), [], []
    codec, link = CODECS[rng.choice(list(CODECS))], LINKS[rng.choice(list(LINKS))]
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
            [frame.data for frame in pcap.Capture(tmp_path / "tx.pcap")], rng.choice([0, 4, 50]), rng
        )
    units, report = receive(captured, link.pcap_type)
    assert units == sent and report["clean"] == len(captured) and not report["lost"]


@pytest.mark.parametrize("live", [False, True])
def test_restarts_under_one_ssrc_keep_the_order(live):
    for seed in range(300):
        rng, sent = np.random.default_rng(seed), []
        sequence, clock = int(rng.integers(1 << 16)), int(rng.integers(1 << 32))
        same_clock, depth = rng.random() < 0.3, rng.choice([0, 5])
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
        arrivals, counts = sent if same_clock else reordered(sent, depth, rng), collections.Counter()
        in_order = JitterBuffer(counts, live).reorder(map(BufferedPacket, arrivals))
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
    second, start = list(encode(frames[40:50], 27)), {"sequence": 1000, "clock": 90_000}
    first = rtp(pictures[:10], **start)
    restart = start | restart | ({} if restart.get("sequence", 1) else {"sequence": 1000 + len(first)})
    out, report = receive(framed(first + rtp(second, **restart)), name="out.mp4")
    expected = [ld.decode_frame(stream_of(scene), i) for scene in (pictures, second) for i in range(10)]
    assert (
        played(out) == expected and seconds_of(out) == pytest.approx(20 / 30, abs=0.01) and not report["lost"]
    )


@pytest.mark.parametrize("place", [0, 1, 7, -1])
@pytest.mark.parametrize("bit", [SEQUENCE + 1, SEQUENCE + 14, TIMESTAMP + 3, TIMESTAMP + 17, 8 * 42 + 2])
def test_an_unrepaired_header_moves_neither_clock_nor_count(receive, pictures, place, bit):
    frames = framed(rtp([[b"\x46\1\x50"], *pictures[:12]], 9000, sequence=500, clock=0))
    frames[place] = flip(frames[place], [bit, *range(8 * 18, 8 * 20)])  # and the IP identification
    out, report = receive(frames, name="out.mp4")
    assert (report["kept"], report["lost"], report["decoded"]) == (1, 0, 12)
    assert seconds_of(out) == pytest.approx(0.4, abs=0.001)


@pytest.mark.parametrize("bit", [PAYLOAD + 2, PAYLOAD + 16, PAYLOAD + 17])
@pytest.mark.parametrize("place", [1, 3])
def test_an_unrepaired_fragment_header_cuts_no_clean_packet(receive, pictures, place, bit):
    frames = framed(rtp(pictures[:3]))
    frames[place] = flip(frames[place], [bit, *range(8 * 18, 8 * 20)])
    assert receive(frames)[0] == units_of(pictures[:3])


@pytest.mark.parametrize("at_the_end", [False, True])
def test_an_unrepaired_fragment_after_a_loss_joins_no_earlier_unit(receive, pictures, at_the_end):
    packets = rtp(pictures[:4], 100, sequence=0)
    last = (
        max(i for i, packet in enumerate(packets) if packet[4:8] == packets[-1][4:8] and packet[14] & 0x80)
        - 1
    )
    frames = framed(packets)
    units, report = receive(
        [*frames[:5], flip(frames[last], range(8 * 18, 8 * 20)), *([] if at_the_end else frames[last + 1 :])]
    )
    assert units == pictures[0][:-1] + ([] if at_the_end else pictures[3])
    assert at_the_end or (report["packets"][0]["sequence"], report["lost"]) == (last, last - 5)


def test_the_mp4_starts_at_the_first_key_frame_and_is_hvc1(receive, frames):
    pictures = list(encode(frames[:30], 35, options="keyint=20:open-gop=0:repeat-headers=1"))
    out, report = receive(framed(rtp(pictures[3:])), name="out.mp4")
    assert played(out) == [ld.decode_frame(stream_of(pictures), i) for i in range(20, 30)]
    assert b"hvc1" in out.read_bytes() and "leaves out the 17 pictures" in report["notes"][-1]
    smaller = list(encode([frames[0].crop(0, 0, 64, 64)], 30))
    out, report = receive(framed(rtp(pictures[:2] + smaller)), name="out.mp4")
    assert [frame.shape for frame in played(out)] == [(144, 176), (144, 176), (64, 64)]
    assert "hev1" in report["notes"][0]


@pytest.mark.parametrize("qp", [None, 30])
def test_the_sources_own_timing_survives(frames, tmp_path, qp):
    ticks = [0, 1, 2, 3, 20, 21, 50, 52]
    with av.open(str(source := tmp_path / "a.mp4"), "w") as container:
        stream = container.add_stream("libx264", rate=25)
        stream.width, stream.height = 176, 144
        for frame, tick in zip(map(to_av, frames), ticks):
            frame.pts = tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    ld.transmit(source, tmp_path / "rx.pcap", qp=qp)
    ld.repair_capture(tmp_path / "rx.pcap", tmp_path / "out.mp4")
    with av.open(str(tmp_path / "out.mp4")) as container:
        assert [frame.time for frame in container.decode(video=0)] == pytest.approx(np.divide(ticks, 25))


def test_pipes_give_video_before_the_capture_ends_and_follow_a_restart(pictures):
    first, second = rtp(pictures), rtp(pictures[:20], ssrc=5, sequence=7)
    frames = hit(framed(first + second), (1, 2))
    del frames[len(first) - 20]
    command = [sys.executable, "-m", "listdec_jax.main", "repair", "-", "-o", "-"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        process.stdin.write(capture_of(frames))
        process.stdin.flush()
        lost = next(unit for unit in units_of(pictures) if first[-20][15:] in unit)
        expected = annexb.join(unit for unit in units_of(pictures) if unit != lost) + stream_of(pictures[:20])
        early = process.stdout.read(len(expected) - len(annexb.join(pictures[19])))
        process.stdin.close()
        assert early + process.stdout.read() == expected and b"1 lost" in process.stderr.read()
        watchdog.cancel()
    assert process.returncode == 0
