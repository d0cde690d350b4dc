"""How often a packet with 4 to 10 wrong bits is called repaired though it is wrong, on every link.

    python -m benchmarks.false_repairs [PACKETS]

Intra pictures of carphone, of one packet each, so that only a packet's own errors refute a false positive.
Each capture has PACKETS such packets (1000), or a tenth of that under the slow, weak CRCs. As many again have
one or two wrong bits, so that the errors seen in the capture speak for a short fit.
"""

import itertools
import sys
import tempfile
import time
from collections.abc import Container
from pathlib import Path

import numpy as np

import listdec_jax as ld
from listdec_jax.bitstream.codecs import H264, HEVC, Codec
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.link import pcap, udp
from listdec_jax.link.links import LINKS, Link
from listdec_jax.link.transmit import rtp_packets
from listdec_jax.tables import markdown
from listdec_jax.video.coded import CodedVideo
from listdec_jax.video.encode import encode

# name: codec, and the QP at which an intra picture nearly fills a packet
STREAMS = {"HEVC": (HEVC, 33), "H.264 CAVLC": (H264, 36)}
FEW_ERRORS = range(1, 3)
MANY_ERRORS = range(4, 11)
WEAK_CRC_BITS = 16


def main(folder: Path, count: int) -> None:
    pictures = list(ld.read_frames(ld.sample_clip("carphone_pristine")))[::4]
    rows = []
    for name, (codec, qp) in STREAMS.items():
        access_units = list(encode(pictures, qp, codec, "keyint=1"))
        slice_sizes = [len(nal_units[-1]) for nal_units in access_units]
        print(name, "slices of", round(np.mean(slice_sizes)), "bytes")
        for link in LINKS.values():
            packets = count if link.crc.width > WEAK_CRC_BITS else count // 10
            rows.append([name, link.name, *measure(folder, access_units, codec, link, packets)])
            print(rows[-1], file=sys.stderr)
    header = ["Stream", "Link", "False, 4 to 10 bits", "Right, 4 bits", "Right, 1 or 2", "Seconds"]
    print(markdown([header, *rows]))


def measure(
    folder: Path, access_units: list[list[bytes]], codec: Codec, link: Link, count: int
) -> list[object]:
    """Repairs `count` slices with few wrong bits and as many with many, and returns the table's cells."""
    rng = np.random.default_rng(0)
    video = CodedVideo(codec, 30, zip(itertools.cycle(access_units), range(2 * count)))
    packets = [packet for _, packet in rtp_packets(video, 1500, rng)]
    slices = [index for index, packet in enumerate(packets) if codec.is_slice(packet.payload)]
    wrong_bits = {
        index: int(rng.integers(errors.start, errors.stop))
        for index, errors in zip(slices, itertools.cycle([FEW_ERRORS, MANY_ERRORS]))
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
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 1000)
