"""CRC lists for 1,500-byte frames under CRC-24: their speed, and their size after each filter.

python -m benchmarks.crc_lists
"""

import itertools
import tempfile
from pathlib import Path

import numpy as np

import listdec_jax as ld
from benchmarks.timing import hardware, race
from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.link import pcap, udp
from listdec_jax.link.links import LINKS
from listdec_jax.link.transmit import rtp_packets
from listdec_jax.repair.candidate_list import CandidateList
from listdec_jax.repair.demux.classify import Flow
from listdec_jax.repair.demux.reader import Demuxer
from listdec_jax.repair.report import PacketReport
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.video.coded import CodedVideo
from listdec_jax.video.encode import encode
from listdec_jax.video.samples import sample_clip

LINK, PACKETS = LINKS["ble"], 20


def plain_loop(frame: bytes) -> int:
    """The baseline: for each first bit, look up the third that every second one asks for. No checksum."""
    syndromes, target = LINK.crc.bit_syndromes(len(frame)), LINK.crc.syndrome(frame)
    position = np.full(1 << 24, -1, np.int16)
    position[syndromes] = bits = np.arange(len(syndromes), dtype=np.int16)
    return sum(
        int((position[syndromes[i + 1 :] ^ (syndromes[i] ^ target)] > bits[i + 1 :]).sum()) for i in bits
    )


def main(folder: Path) -> None:
    rng, capture = np.random.default_rng(0), folder / "rx.pcap"
    for codec, options in (("h264", "keyint=1"), ("hevc", "keyint=1")):
        frames = itertools.islice(ld.read_frames(sample_clip("carphone_pristine")), 0, 6 * PACKETS, 6)
        video = CodedVideo(
            CODECS[codec], 30, zip(encode(frames, 27, CODECS[codec], options), itertools.count())
        )
        sent = [
            LINK.frame(udp.ip_packet(packet.to_bytes(), 0)) for _, packet in rtp_packets(video, 1497, rng)
        ]
        received = [
            flip(frame, random_bits(frame, 3, rng)) if len(frame) == 1500 else frame for frame in sent
        ]
        capture.write_bytes(pcap.file_header(LINK.pcap_type) + b"".join(pcap.record(f, 0) for f in received))
        for validate in (False, True):
            packets = ld.repair_capture(capture, folder / "out.265", scorer="first", validate=validate)[
                "packets"
            ]
            means = {
                key: round(np.mean([p[key] for p in packets]).item(), 1)
                for key in packets[0]
                if "after" in key
            }
            print(codec, "validated" if validate else "FFmpeg alone", f"({len(packets)} packets)", means)

    chosen, full = Demuxer(pcap.Capture(capture), [], RepairSettings()).video, max(sent, key=len)
    flow = Flow(chosen.streams[0], udp.Layout(0, 20, 4), chosen.codec, LINK.crc, has_checksum=True)
    damaged = {count: flip(full, random_bits(full, count, rng)) for count in (1, 2, 3)}

    def ours(count: int) -> None:
        listing = CandidateList(damaged[count], flow, None, RepairSettings(), PacketReport(0, "crc"))
        listing.advance(lambda search: True)

    contenders = {
        "1": lambda: ours(1),
        "2": lambda: ours(2),
        "3": lambda: ours(3),
        "plain": lambda: plain_loop(damaged[3]),
    }
    seconds = race(contenders, rounds=5)
    print({name: f"{1000 * taken:.1f} ms" for name, taken in seconds.items()})
    print(f"3 errors: {seconds['plain'] / seconds['3']:.1f}x the plain loop's speed on {hardware()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
