"""The report is true of the written file, and its notes name the cause of a failure."""

import contextlib
import struct

import av
import pytest

from listdec_jax.link import pcap
from listdec_jax.video.encode import encode
from tests.repair.captures import capture_of, framed, rtp


def test_an_output_that_does_not_decode_says_why(receive, pictures):
    packets = rtp(pictures[:5], 9000)
    snapped = b"".join(
        pcap.record(f[:70], 0)[:12] + struct.pack("<I", len(f)) + f[:70] for f in framed(packets[1:])
    )
    assert (
        "nothing decodes as hevc: the capture's snap length"
        in receive(capture_of(framed(packets[:1])) + snapped)[1]["notes"][-1]
    )


@pytest.mark.parametrize("suffix", ["265", "mp4"])
def test_the_counts_are_those_of_the_written_file(receive, frames, tmp_path, suffix):
    pictures = list(encode(frames[:16], 35, options="keyint=8:open-gop=0:repeat-headers=1"))
    packets = rtp(pictures[3:], 9000)
    del packets[-5]  # a reference picture, without which FFmpeg skips the four after it
    _, report = receive(framed(packets), name=f"out.{suffix}")
    with av.open(str(tmp_path / f"out.{suffix}")) as container:
        decoded = 0
        for packet in container.demux(video=0):
            with contextlib.suppress(av.FFmpegError):
                decoded += len(packet.decode())
    assert (report["pictures"], report["decoded"]) == (12 if suffix == "265" else 7, decoded)
