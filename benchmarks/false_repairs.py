"""How often a packet with 4 to 10 wrong bits is called repaired though it is wrong, on every link.

    python -m benchmarks.false_repairs [PACKETS]

Intra pictures of carphone, of one packet each, so that nothing but a packet's own errors refutes a false fit.
Each capture has PACKETS such packets (1000), or a tenth of that under the slow, weak CRCs. As many again have
one or two wrong bits, so that the errors seen in the capture speak for a short fit.
"""

import itertools
import sys
import tempfile
import time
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

STREAMS = {"HEVC": (HEVC, 33, "keyint=1"), "H.264 CAVLC": (H264, 36, "keyint=1")}


def measure(folder: Path, pictures: list[list[bytes]], codec: Codec, link: Link, count: int) -> list[object]:
    rng = np.random.default_rng(0)
    video = CodedVideo(codec, 30, zip(itertools.cycle(pictures), range(2 * count)))
    packets = [packet for _, packet in rtp_packets(video, 1500, rng)]
    sent = [link.frame(udp.ip_packet(packet.to_bytes(), 0)) for packet in packets]
    slices = [i for i, packet in enumerate(packets) if codec.is_slice(packet.payload)]
    errors = {i: int(rng.integers(4, 11) if n % 2 else rng.integers(1, 3)) for n, i in enumerate(slices)}
    received = [flip(frame, random_bits(frame, errors.get(i, 0), rng)) for i, frame in enumerate(sent)]
    sent, received = ([link.as_captured(frame) for frame in frames] for frames in (sent, received))
    capture = folder / "rx.pcap"
    capture.write_bytes(pcap.file_header(link.pcap_type) + b"".join(pcap.record(f, 0) for f in received))

    start = time.perf_counter()
    report = ld.repair_capture(capture, folder / "out.265", scorer="first")
    repaired = {p["frame"] - 1: p["flipped_bits"] for p in report["packets"] if p["outcome"] == "repaired"}
    right = {i for i, bits in repaired.items() if flip(received[i], bits).find(packets[i].payload) > 0}

    def share(found: set[int], *weights: int) -> str:
        among = {i for i, weight in errors.items() if weight in weights}
        return f"{len(found & among)} of {len(among)}"

    counts = [share(set(repaired) - right, *range(4, 11)), share(right, 4), share(right, 1, 2)]
    return [*counts, f"{time.perf_counter() - start:.0f}"]


def main(folder: Path, count: int) -> None:
    frames, rows = list(ld.read_frames(ld.sample_clip("carphone_pristine")))[::4], []
    for name, (codec, qp, options) in STREAMS.items():
        pictures = list(encode(frames, qp, codec, options))
        print(name, "slices of", round(np.mean([len(picture[-1]) for picture in pictures])), "bytes")
        for link in LINKS.values():
            size = count if link.crc.width > 16 else count // 10
            rows.append([name, link.name, *measure(folder, pictures, codec, link, size)])
            print(rows[-1], file=sys.stderr)
    print(
        markdown(
            [["Stream", "Link", "False, 4 to 10 bits", "Right, 4 bits", "Right, 1 or 2", "Seconds"], *rows]
        )
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 1000)
