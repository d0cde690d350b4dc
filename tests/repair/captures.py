"""Making captures for tests."""

import numpy as np

from listdec_jax.bitstream.codecs import HEVC
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.link import pcap, udp
from listdec_jax.link.links import ETHERNET
from listdec_jax.link.payloads import packetise
from listdec_jax.link.rtp import RtpPacket


def rtp(pictures, limit=300, codec=HEVC, sequence=65530, clock=2**32 - 7000, ssrc=0xC0FFEE42):
    """By default, both counters wrap within the first pictures."""
    payloads = [
        (i, payload) for i, picture in enumerate(pictures) for payload in packetise(picture, codec, limit)
    ]
    return [
        RtpPacket(sequence + n, clock + 3000 * i, False, p, ssrc).to_bytes()
        for n, (i, p) in enumerate(payloads)
    ]


def framed(packets, link=ETHERNET):
    return [link.frame(udp.ip_packet(packet, i)) for i, packet in enumerate(packets)]


def hit(frames, errors, every=3, seed=0):
    rng = np.random.default_rng(seed)
    return [
        f if i % every else flip(f, random_bits(f, rng.choice(errors), rng)) for i, f in enumerate(frames)
    ]


def units_of(pictures):
    return [unit for picture in pictures for unit in picture]


def capture_of(frames, link=ETHERNET):
    """`link` may be a bare pcap type, for frames that are as captured already."""
    kind, frames = (
        (link, frames) if isinstance(link, int) else (link.pcap_type, map(link.as_captured, frames))
    )
    return pcap.file_header(kind) + b"".join(pcap.record(frame, 0) for frame in frames)
