"""CRC lists for 1,500-byte link frames under CRC-24: their speed, and their size after each filter.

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

LINK = LINKS["ble"]
LAYOUT = udp.Layout(ip=0, udp=20, version=4)
FULL_SIZE = 1500  # bytes of a link frame, with its CRC
WRONG_BITS = 3
PICTURES = 20
PICTURE_STEP = 6  # spreads them over the clip


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    capture = folder / "rx.pcap"
    for codec in ("h264", "hevc"):
        sent = intra_link_frames(codec, rng)
        received = [
            flip(data, random_bits(data, WRONG_BITS, rng)) if len(data) == FULL_SIZE else data
            for data in sent
        ]
        records = (pcap.record(data, 0) for data in received)
        capture.write_bytes(pcap.file_header(LINK.pcap_type) + b"".join(records))
        print_list_sizes(capture, codec)
    print_speed(capture, max(sent, key=len), rng)


def intra_link_frames(codec: str, rng: np.random.Generator) -> list[bytes]:
    """Returns the link frames of some intra pictures, which are large enough to fill them."""
    clip = ld.read_frames(sample_clip("carphone_pristine"))
    pictures = itertools.islice(clip, 0, PICTURE_STEP * PICTURES, PICTURE_STEP)
    access_units = encode(pictures, 27, CODECS[codec], "keyint=1")
    video = CodedVideo(CODECS[codec], 30, zip(access_units, itertools.count()))
    packets = rtp_packets(video, FULL_SIZE - LINK.crc.size, rng)
    return [LINK.frame(udp.ip_packet(packet.to_bytes(), 0)) for _, packet in packets]


def print_list_sizes(capture: Path, codec: str) -> None:
    """Prints the mean number of candidates after each filter, without validation and with it."""
    for validate in (False, True):
        report = ld.repair_capture(capture, capture.with_name("out.265"), scorer="first", validate=validate)
        packets = report["packets"]
        filters = [key for key in packets[0] if key.startswith("after")]
        means = {key: round(np.mean([packet[key] for packet in packets]).item(), 1) for key in filters}
        print(codec, "validated" if validate else "FFmpeg alone", f"({len(packets)} packets)", means)


def print_speed(capture: Path, link_frame: bytes, rng: np.random.Generator) -> None:
    """Times the lists for one, two and three wrong bits in a link frame of the capture."""
    video = Demuxer(pcap.Capture(capture), [], RepairSettings()).video
    flow = Flow(video.streams[0], LAYOUT, video.codec, LINK.crc, has_checksum=True)
    damaged = {count: flip(link_frame, random_bits(link_frame, count, rng)) for count in (1, 2, 3)}

    def ours(count: int) -> None:
        candidates = CandidateList(damaged[count], flow, None, RepairSettings(), PacketReport(0, "crc"))
        candidates.advance(lambda search: True)

    contenders = {
        "1": lambda: ours(1),
        "2": lambda: ours(2),
        "3": lambda: ours(3),
        "plain": lambda: plain_loop(damaged[3]),
    }
    seconds = race(contenders, rounds=5)
    print({name: f"{1000 * taken:.1f} ms" for name, taken in seconds.items()})
    print(f"3 errors: {seconds['plain'] / seconds['3']:.1f}x the plain loop's speed on {hardware()}")


def plain_loop(link_frame: bytes) -> int:
    """Counts the three-bit patterns that fit the CRC, as the baseline does: without the checksum.

    For each first bit, it looks up the third bit that every second one asks for.
    """
    syndromes = LINK.crc.bit_syndromes(len(link_frame))
    target = LINK.crc.syndrome(link_frame)
    bits = np.arange(len(syndromes), dtype=np.int16)
    bit_with_syndrome = np.full(1 << LINK.crc.width, -1, np.int16)
    bit_with_syndrome[syndromes] = bits
    count = 0
    for first in bits:
        thirds = bit_with_syndrome[syndromes[first + 1 :] ^ (syndromes[first] ^ target)]
        count += int((thirds > bits[first + 1 :]).sum())
    return count


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
