"""Making captures for tests."""

import numpy as np

from listdec_jax.bitstream.codecs import HEVC
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.link import pcap, udp
from listdec_jax.link.links import ETHERNET
from listdec_jax.link.payloads import packetise
from listdec_jax.link.rtp import RtpPacket

# Where the fields lie in an Ethernet link frame, in bits.
RTP_HEADER = 8 * 42
SEQUENCE = 8 * 44
TIMESTAMP = 8 * 46
PAYLOAD = 8 * 54
# Flipping all these bits puts a link frame beyond repair, and leaves its RTP packet as it was.
IP_IDENTIFICATION = range(8 * 18, 8 * 20)

TICKS_PER_PICTURE = 3000  # 30 pictures a second


def rtp(pictures, limit=300, codec=HEVC, sequence=65530, clock=2**32 - 7000, ssrc=0xC0FFEE42):
    """Returns the bytes of the pictures' RTP packets. By default, both counters soon wrap."""
    packets = []
    for index, picture in enumerate(pictures):
        timestamp = clock + TICKS_PER_PICTURE * index
        for payload in packetise(picture, codec, limit):
            packets.append(RtpPacket(sequence + len(packets), timestamp, False, payload, ssrc).to_bytes())
    return packets


def framed(packets, link=ETHERNET):
    """Returns a link frame for each UDP payload."""
    return [link.frame(udp.ip_packet(packet, index)) for index, packet in enumerate(packets)]


def hit(link_frames, errors, every=3, seed=0):
    """Damages one link frame in `every`, with a number of wrong bits that is drawn from `errors`."""
    rng = np.random.default_rng(seed)
    received = list(link_frames)
    for index in range(0, len(received), every):
        received[index] = flip(received[index], random_bits(received[index], rng.choice(errors), rng))
    return received


def units_of(pictures):
    return [nal_unit for picture in pictures for nal_unit in picture]


def capture_of(link_frames, link=ETHERNET):
    """Returns a pcap file's bytes. `link` may be a bare pcap type, for link frames that are as captured."""
    if isinstance(link, int):
        pcap_type = link
    else:
        pcap_type = link.pcap_type
        link_frames = map(link.as_captured, link_frames)
    return pcap.file_header(pcap_type) + b"".join(pcap.record(link_frame, 0) for link_frame in link_frames)
