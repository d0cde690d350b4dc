"""How often a packet with 4 to 10 wrong bits is called repaired though it is wrong, on every link.

    python -m benchmarks.false_repairs [PACKETS [SENDER ...]]

Intra pictures of carphone, of one packet each, so that only a packet's own errors refute a false positive.
Each capture has PACKETS such packets (1000), or a tenth of that under the slow, weak CRCs. As many again have
one or two wrong bits, so that the errors seen in the capture speak for a short fit.

A SENDER is `plain` (the default) or `careless`. The careless one glues each picture's NAL units together with
start codes, and sends them as one fragment with both the start and the end bit. The header filter then has
fewer rules to go by, and a wrong bit may lie in a parameter set that shares the packet with the slice.
"""

import itertools
import sys
import tempfile
import time
from collections.abc import Container
from pathlib import Path

import numpy as np

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import H264, HEVC, Codec
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.link import pcap, udp
from listdec_jax.link.links import LINKS, Link
from listdec_jax.link.rtp import CLOCK, RtpPacket
from listdec_jax.link.transmit import rtp_packets
from listdec_jax.output.tables import markdown
from listdec_jax.video.coded import CodedVideo
from listdec_jax.video.encode import encode

# name: codec, and the QP at which an intra picture nearly fills a packet
STREAMS = {"HEVC": (HEVC, 33), "H.264 CAVLC": (H264, 36)}
FEW_ERRORS = range(1, 3)
MANY_ERRORS = range(4, 11)
WEAK_CRC_BITS = 16
CLEAN_PICTURES = 2  # at the end, where they show the sender's habits
RATE = 30
FRAGMENT_TYPE = {HEVC: 49, H264: 28}
START_AND_END_BITS = 0xC0


def main(folder: Path, count: int, senders: list[str]) -> None:
    pictures = list(ld.read_frames(ld.sample_clip("carphone_pristine")))[::4]
    rows = []
    for name, (codec, qp) in STREAMS.items():
        access_units = list(encode(pictures, qp, codec, "keyint=1"))
        slice_sizes = [len(nal_units[-1]) for nal_units in access_units]
        print(name, "slices of", round(np.mean(slice_sizes)), "bytes")
        for sender, link in itertools.product(senders, LINKS.values()):
            packets = count if link.crc.width > WEAK_CRC_BITS else count // 10
            rows.append(
                [name, sender, link.name, *measure(folder, access_units, codec, link, packets, sender)]
            )
            print(rows[-1], file=sys.stderr)
    header = ["Stream", "Sender", "Link", "False, 4 to 10 bits", "Right, 4 bits", "Right, 1 or 2", "Seconds"]
    print(markdown([header, *rows]))


def careless_packets(video: CodedVideo) -> list[RtpPacket]:
    """Returns one packet for each picture."""
    codec = video.codec
    packets = []
    for number, (nal_units, _) in enumerate(video.pictures):
        glued = nal_units[0] + annexb.join(nal_units[1:])
        fu_header = bytes([START_AND_END_BITS | codec.nal_type(glued)])
        payload = codec.with_type(glued, FRAGMENT_TYPE[codec]) + fu_header + glued[codec.header_size :]
        packets.append(RtpPacket(number, number * CLOCK // RATE, True, payload))
    return packets


def measure(
    folder: Path, access_units: list[list[bytes]], codec: Codec, link: Link, count: int, sender: str
) -> list[object]:
    """Repairs `count` slices with few wrong bits and as many with many, and returns the table's cells."""
    rng = np.random.default_rng(0)
    numbered = zip(itertools.cycle(access_units), range(2 * count + CLEAN_PICTURES))
    video = CodedVideo(codec, RATE, numbered)
    if sender == "careless":
        packets = careless_packets(video)
        slices = list(range(len(packets)))
    else:
        packets = [packet for _, packet in rtp_packets(video, 1500, rng)]
        slices = [index for index, packet in enumerate(packets) if codec.is_slice(packet.payload)]
    wrong_bits = {
        index: int(rng.integers(errors.start, errors.stop))
        for index, errors in zip(slices[:-CLEAN_PICTURES], itertools.cycle([FEW_ERRORS, MANY_ERRORS]))
    }
    received = []
    for index, packet in enumerate(packets):
        sent = link.frame(udp.ip_packet(packet.to_bytes(), 0))
        received.append(link.as_captured(flip(sent, random_bits(sent, wrong_bits.get(index, 0), rng))))
    capture = folder / "rx.pcap"
    records = (pcap.record(link_frame, 0) for link_frame in received)
    capture.write_bytes(pcap.file_header(link.pcap_type) + b"".join(records))

    start = time.perf_counter()
    report = ld.repair_capture(capture, folder / "out.265", scorer="first")
    seconds = time.perf_counter() - start
    repaired = {
        packet["frame"] - 1: packet["flipped_bits"]
        for packet in report["packets"]
        if packet["outcome"] == "repaired"
    }
    right = {
        index for index, bits in repaired.items() if packets[index].payload in flip(received[index], bits)
    }
    false = set(repaired) - right

    def share(found: set[int], weights: Container[int]) -> str:
        among = {index for index, weight in wrong_bits.items() if weight in weights}
        return f"{len(found & among)} of {len(among)}"

    return [share(false, MANY_ERRORS), share(right, [4]), share(right, FEW_ERRORS), f"{seconds:.0f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or ["plain"])
