"""Four wrong bits in a full-size packet, under CRC-32 and CRC-24: the share repaired, and the time.

    python -m benchmarks.four_errors [PACKETS [MAX_CANDIDATES]]

Each capture is an intra picture of bikes (640x272, HEVC) with one such packet. The time is what that adds.
"""

import collections
import itertools
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import listdec_jax as ld
from benchmarks.timing import hardware
from listdec_jax.bitstream import annexb
from listdec_jax.candidates.flips import flip, random_bits
from listdec_jax.link import pcap
from listdec_jax.video.encode import encode


def main(folder: Path, count: int = 20, max_candidates: int = 512) -> None:
    pictures = itertools.islice(ld.read_frames(ld.sample_clip("bikes")), 30, None, 5)
    access_units = list(encode(itertools.islice(pictures, count), qp=30, options="keyint=1"))
    rng = np.random.default_rng(0)
    source = folder / "sent.265"
    capture = folder / "rx.pcap"
    output = folder / "out.265"

    def repair() -> tuple[float, dict]:
        """Returns the seconds that the repair of the capture takes, and its report."""
        start = time.perf_counter()
        report = ld.repair_capture(capture, output, max_candidates=max_candidates, seconds=3600)
        return time.perf_counter() - start, report

    for link in ("ethernet", "ble"):
        seconds = []
        outcomes = collections.Counter[str]()
        for access_unit in access_units:
            source.write_bytes(annexb.join(access_unit))
            ld.transmit(source, capture, link=link)
            undamaged_seconds, _ = repair()
            full = max((record.data for record in pcap.Capture(capture)), key=len)
            damaged = flip(full, random_bits(full, 4, rng))
            capture.write_bytes(capture.read_bytes().replace(full, damaged))
            taken, report = repair()
            seconds.append(taken - undamaged_seconds)
            exact = output.read_bytes() == source.read_bytes()
            outcomes[report["packets"][0]["outcome"] + (", exact" if exact else ", not exact")] += 1
        times = f"median {statistics.median(seconds):.2f} s, longest {max(seconds):.1f} s"
        print(f"{link}: {dict(outcomes)}; {times}, on {hardware()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *map(int, sys.argv[1:]))
