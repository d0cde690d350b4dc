"""Whole captures come out as the video that was sent, in files and through pipes."""

import subprocess
import sys
import threading

import av
import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.link import pcap
from listdec_jax.video.containers import read_units
from listdec_jax.video.convert import to_av
from listdec_jax.video.encode import encode
from tests.repair.captures import capture_of, framed, hit, rtp, units_of
from tests.support import played, stream_of


def test_a_third_party_stream_comes_back_to_the_very_units(shared, listdec, receive, tmp_path):
    for name in ("SLICES_A_Rovi_3.265", "girlshy.265", "DBLK_A_MAIN10_VIXS_4.265", "BASQP1_Sony_C.264"):
        listdec("transmit", path := shared / "bitstreams" / name, "-o", tmp_path / "tx.pcap")
        link_frames = [record.data for record in pcap.Capture(tmp_path / "tx.pcap")]
        nal_units, report = receive(hit(link_frames, (1, 2, 3)))
        assert nal_units == annexb.split(path.read_bytes())
        assert report["repaired"] == report["damaged"] == len(link_frames[::3])


@pytest.mark.slow
def test_every_shared_stream_passes_through_untouched(shared, listdec, tmp_path):
    for path in sorted((shared / "bitstreams").glob("*[45]")):
        assert listdec("transmit", path, "-o", tmp_path / "rx.pcap")[0] == 0
        assert listdec("repair", tmp_path / "rx.pcap", "-o", tmp_path / "out.265")[0] == 0
        assert annexb.split((tmp_path / "out.265").read_bytes()) == list(read_units(path)), path.name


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
    link_frames = hit(framed(first + second), (1, 2))
    del link_frames[len(first) - 20]
    command = [sys.executable, "-m", "listdec_jax.main", "repair", "-", "-o", "-"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        process.stdin.write(capture_of(link_frames))
        process.stdin.flush()
        lost = next(unit for unit in units_of(pictures) if first[-20][15:] in unit)
        expected = annexb.join(unit for unit in units_of(pictures) if unit != lost) + stream_of(pictures[:20])
        early = process.stdout.read(len(expected) - len(annexb.join(pictures[19])))
        process.stdin.close()
        assert early + process.stdout.read() == expected and b"1 lost" in process.stderr.read()
        watchdog.cancel()
    assert process.returncode == 0
