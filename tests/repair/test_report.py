"""The report's notes name the cause of a failure."""

import struct

from listdec_jax.link import pcap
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
