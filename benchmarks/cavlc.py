"""Table 4 of Farrugia and Debono 2011, beside the CRC searches on the same packets.

    python -m benchmarks.cavlc

QCIF (carphone) at 15 frames a second and 64 kbit/s, in slices of at most 100 bytes; BPSK over AWGN.
For the table, noise is drawn on the condition that it damages the slice and spares the headers.
"""

import contextlib
import itertools
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import special, stats

import listdec_jax as ld
from benchmarks.channel import Transmission, luma_psnr
from benchmarks.timing import hardware
from listdec_jax.bitstream.codecs import H264
from listdec_jax.bitstream.h264.parameters import UnsupportedError
from listdec_jax.bitstream.parameter_sets import ParameterSets
from listdec_jax.candidates.flips import flip
from listdec_jax.link import udp
from listdec_jax.link.links import ETHERNET
from listdec_jax.link.pcap import Capture
from listdec_jax.link.rtp import RtpPacket
from listdec_jax.repair.candidate_list import CandidateList
from listdec_jax.repair.demux.classify import Flow
from listdec_jax.repair.demux.reader import Demuxer
from listdec_jax.repair.report import PacketReport
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.tables import markdown
from listdec_jax.video.encode import encode
from listdec_jax.video.samples import sample_clip

RATES, SLICES, SEEDS = (1e-6, 2e-6, 3e-6, 5e-6, 1e-5, 2e-5, 3e-5, 5e-5, 1e-4, 2e-4), 40, 3
HEADERS = 8 * 54
SEARCHES = {  # name: search, list size, whether it has soft bits
    **{f"M = {size}": ("syntax", size, True) for size in (1, 5, 10, 100)},
    "M = 5, hard bits": ("syntax", 5, False),
    "soft": ("soft", 1, True),
    "crc": ("crc", 1, False),
}


def noise(
    frame: bytes, slice_bits: int, ber: float, rng: np.random.Generator
) -> tuple[list[int], np.ndarray]:
    """The wrong bits, and every bit's |LLR|."""
    count = int(stats.binom.isf(rng.random() * stats.binom.sf(0, slice_bits, ber), slice_bits, ber))
    wrong = HEADERS + rng.choice(slice_bits, max(count, 1), replace=False)
    quantiles, sigma = rng.uniform(ber, 1, 8 * len(frame)), -1 / special.ndtri(ber)
    quantiles[wrong] = rng.uniform(0, ber, len(wrong))
    return sorted(wrong.tolist()), np.abs(2 * (1 + sigma * special.ndtri(quantiles)) / sigma**2)


def recovery_table(pictures: list[list[bytes]], flow: Flow) -> None:
    rng, sets = np.random.default_rng(0), ParameterSets(H264)
    sets.note(pictures[0])
    slices = [unit for picture in pictures for unit in picture if H264.is_slice(unit)]
    right, seconds = np.zeros((2, len(RATES), len(SEARCHES), SLICES))
    for (row, ber), case in itertools.product(enumerate(RATES), range(SLICES)):
        unit, ssrc = slices[rng.integers(len(slices))], flow.stream.ssrc
        sent = ETHERNET.frame(udp.ip_packet(RtpPacket(0, 0, False, unit, ssrc).to_bytes(), 0))
        wrong, soft = noise(sent, 8 * len(unit), ber, rng)
        for column, (search, size, has_soft) in enumerate(SEARCHES.values()):
            start, frame, costs = time.perf_counter(), flip(sent, wrong), soft if has_soft else None
            settings = RepairSettings(search, list_size=size)
            listing = CandidateList(frame, flow, costs, settings, PacketReport(0, search))
            # A hit NAL header may name another kind of unit, which counts as a miss.
            with contextlib.suppress(UnsupportedError):
                if search == "syntax":
                    listing.use_syntax_search(sets)
                listing.advance(lambda _: True)
            right[row, column, case] = any(option.flipped_bits == wrong for option in listing.tier[:1])
            seconds[row, column, case] = time.perf_counter() - start
    rows = [[f"{ber:.0e}", *(100 * right[row].mean(1)).round(1)] for row, ber in enumerate(RATES)]
    rows += [
        ["mean", *(100 * right.mean((0, 2))).round(1)],
        ["median ms", *(1000 * np.median(seconds, (0, 2))).round(1)],
    ]
    print(
        markdown([["BER", *SEARCHES], *rows, ["slowest ms", *(1000 * seconds.max((0, 2))).round()]]),
        hardware(),
    )


def main(folder: Path) -> None:
    frames = list(itertools.islice(ld.read_frames(sample_clip("carphone_pristine")), 0, None, 2))
    pictures = list(
        encode(frames, None, H264, "bitrate=64:vbv-maxrate=64:vbv-bufsize=64:slice-max-size=100", 15)
    )
    first = ld.load_scorer("first")
    for ber in (2e-5, 2e-4):
        psnr = []
        for seed in range(SEEDS):
            sent = Transmission(folder, pictures, H264, ETHERNET, 1500, ber, seed)
            ways: list[dict] = [
                {"max_errors": 0},
                {"search": "syntax", "soft": True},
                {"search": "soft", "soft": True},
                {},
            ]
            psnr.append(
                [luma_psnr(sent.receive(first, keep_unrepaired=False, **way)[0], frames) for way in ways]
            )
        print(f"BER {ber:.0e}: PSNR for drop and conceal, syntax, soft, crc:", np.mean(psnr, 0).round(2))
    (stream,) = Demuxer(Capture(folder / "rx.pcap"), [], RepairSettings()).video.streams
    recovery_table(pictures, Flow(stream, udp.Layout(14, 34, 4), H264, ETHERNET.crc, has_checksum=True))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
