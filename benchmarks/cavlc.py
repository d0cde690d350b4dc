"""Table 4 of Farrugia and Debono 2011, beside the CRC searches on the same packets.

    python -m benchmarks.cavlc

QCIF (carphone) at 15 pictures a second and 64 kbit/s, in slices of at most 100 bytes; BPSK over AWGN.
For the table, noise is drawn on the condition that it damages the slice and spares the headers.
"""

import contextlib
import itertools
import tempfile
import time
from pathlib import Path
from typing import Any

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
from listdec_jax.output.tables import markdown
from listdec_jax.repair.candidate_list import CandidateList
from listdec_jax.repair.demux.classify import Flow
from listdec_jax.repair.demux.reader import Demuxer
from listdec_jax.repair.report import PacketReport
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.video.encode import encode
from listdec_jax.video.samples import sample_clip

TABLE_RATES = (1e-6, 2e-6, 3e-6, 5e-6, 1e-5, 2e-5, 3e-5, 5e-5, 1e-4, 2e-4)
SLICES = 40  # for each cell of the table
PSNR_RATES = (2e-5, 2e-4)
SEEDS = 3
HEADER_BITS = 8 * 54  # Ethernet, IPv4, UDP and RTP
ETHERNET_LAYOUT = udp.Layout(ip=14, udp=34, version=4)
SEARCHES = {  # name: search, list size, whether it has soft bits
    **{f"M = {size}": ("syntax", size, True) for size in (1, 5, 10, 100)},
    "M = 5, hard bits": ("syntax", 5, False),
    "soft": ("soft", 1, True),
    "crc": ("crc", 1, False),
}
RECEIVERS: dict[str, dict[str, Any]] = {
    "drop and conceal": {"max_errors": 0},
    "syntax": {"search": "syntax", "soft": True},
    "soft": {"search": "soft", "soft": True},
    "crc": {},
}


def main(folder: Path) -> None:
    originals = list(itertools.islice(ld.read_frames(sample_clip("carphone_pristine")), 0, None, 2))
    options = "bitrate=64:vbv-maxrate=64:vbv-bufsize=64:slice-max-size=100"
    access_units = list(encode(originals, None, H264, options, rate=15))
    print_psnr(folder, access_units, originals)
    (stream,) = Demuxer(Capture(folder / "rx.pcap"), [], RepairSettings()).video.streams
    print_recovery_table(access_units, Flow(stream, ETHERNET_LAYOUT, H264, ETHERNET.crc, has_checksum=True))


def print_psnr(folder: Path, access_units: list[list[bytes]], originals: list[ld.Frame]) -> None:
    """Prints each receiver's PSNR over the whole clip, and leaves the last capture in the folder."""
    scorer = ld.load_scorer("first")
    for ber in PSNR_RATES:
        psnr = np.zeros((SEEDS, len(RECEIVERS)))
        for seed in range(SEEDS):
            sent = Transmission(folder, access_units, H264, ETHERNET, mtu=1500, ber=ber, seed=seed)
            for column, options in enumerate(RECEIVERS.values()):
                shown, _ = sent.receive(scorer, keep_unrepaired=False, **options)
                psnr[seed, column] = luma_psnr(shown, originals)
        print(f"BER {ber:.0e}: PSNR for {', '.join(RECEIVERS)}:", psnr.mean(0).round(2))


def print_recovery_table(access_units: list[list[bytes]], flow: Flow) -> None:
    """Prints how often each search's first candidate is the slice that was sent, and the time it takes."""
    rng = np.random.default_rng(0)
    parameter_sets = ParameterSets(H264)
    parameter_sets.note(access_units[0])
    slices = [nal_unit for nal_units in access_units for nal_unit in nal_units if H264.is_slice(nal_unit)]
    right, seconds = np.zeros((2, len(TABLE_RATES), len(SEARCHES), SLICES))
    for (row, ber), case in itertools.product(enumerate(TABLE_RATES), range(SLICES)):
        nal_unit = slices[rng.integers(len(slices))]
        packet = RtpPacket(0, 0, False, nal_unit, flow.stream.ssrc)
        sent = ETHERNET.frame(udp.ip_packet(packet.to_bytes(), 0))
        wrong_bits, soft_bits = draw_noise(sent, 8 * len(nal_unit), ber, rng)
        for column, (search, list_size, has_soft_bits) in enumerate(SEARCHES.values()):
            start = time.perf_counter()
            settings = RepairSettings(search, list_size=list_size)
            costs = soft_bits if has_soft_bits else None
            candidates = CandidateList(flip(sent, wrong_bits), flow, costs, settings, PacketReport(0, search))
            # A damaged NAL unit header may name another type, which counts as a miss.
            with contextlib.suppress(UnsupportedError):
                if search == "syntax":
                    candidates.use_syntax_search(parameter_sets)
                candidates.advance(lambda _: True)
            right[row, column, case] = bool(candidates.tier) and candidates.tier[0].flipped_bits == wrong_bits
            seconds[row, column, case] = time.perf_counter() - start
    rows = [
        ["BER", *SEARCHES],
        *([f"{ber:.0e}", *(100 * right[row].mean(1)).round(1)] for row, ber in enumerate(TABLE_RATES)),
        ["mean", *(100 * right.mean((0, 2))).round(1)],
        ["median ms", *(1000 * np.median(seconds, (0, 2))).round(1)],
        ["slowest ms", *(1000 * seconds.max((0, 2))).round()],
    ]
    print(markdown(rows), hardware())


def draw_noise(
    link_frame: bytes, slice_bits: int, ber: float, rng: np.random.Generator
) -> tuple[list[int], np.ndarray]:
    """Returns at least one wrong bit, all in the slice, and each bit's absolute log-likelihood ratio."""
    chance_of_damage = stats.binom.sf(0, slice_bits, ber)
    count = int(stats.binom.isf(rng.random() * chance_of_damage, slice_bits, ber))
    wrong_bits = HEADER_BITS + rng.choice(slice_bits, max(count, 1), replace=False)
    # A bit is wrong just when its noise lies below the quantile `ber`.
    quantiles = rng.uniform(ber, 1, 8 * len(link_frame))
    quantiles[wrong_bits] = rng.uniform(0, ber, len(wrong_bits))
    sigma = -1 / special.ndtri(ber)
    received = 1 + sigma * special.ndtri(quantiles)
    return sorted(wrong_bits.tolist()), np.abs(2 * received / sigma**2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
