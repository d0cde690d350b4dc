"""The whole `repair` command on 5.3 s of 720p HEVC, against decoding that video on one thread.

python -m benchmarks.repair_speed [LINK:BER ...]
"""

import collections
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import av

import listdec_jax as ld
from benchmarks.timing import hardware, race
from listdec_jax.bitstream import annexb
from listdec_jax.candidates.flips import flip
from listdec_jax.link.pcap import Capture
from listdec_jax.tables import markdown

CASES = ("ethernet:3e-5", "ble:3e-5", "crc16:3e-5", "ble:1e-4")


def decode(path: Path) -> None:
    with av.open(str(path)) as container:
        container.streams.video[0].thread_count = 1
        collections.deque(container.decode(video=0), 0)


def measure(folder: Path, sent: Path, link: str, ber: float) -> list[object]:
    clean, capture, output = folder / "tx.pcap", folder / "rx.pcap", folder / "out.265"
    ld.transmit(sent, clean, link=link, seed=1)
    ld.transmit(sent, capture, link=link, ber=ber, seed=1)
    command = [sys.executable, "-m", "listdec_jax.main", "repair", str(capture), "-o", str(output), "--json"]
    start = time.perf_counter()
    report = json.loads(subprocess.check_output(command))
    seconds, decoding = time.perf_counter() - start, race({"": lambda: decode(sent)}, 3)[""]

    truth, received = ([frame.data for frame in Capture(path)] for path in (clean, capture))
    repaired = [(p["frame"] - 1, p["flipped_bits"]) for p in report["packets"] if p["outcome"] == "repaired"]
    false = sum(flip(received[i], bits) != truth[i] for i, bits in repaired)
    units = annexb.split(sent.read_bytes())
    exact = sum(map(set(annexb.split(output.read_bytes())).__contains__, units))
    counts = [report["damaged"], len(repaired), false, f"{exact} of {len(units)}", report["scorer_calls"]]
    return [f"{link}, {ber:.0e}", *counts, f"{seconds:.1f}", f"{seconds / decoding:.1f}x of {decoding:.2f} s"]


def main(folder: Path, cases: list[str]) -> None:
    ld.transmit("sample:bigbuckbunny", folder / "tx.pcap", codec="hevc", qp=24)
    ld.repair_capture(folder / "tx.pcap", sent := folder / "sent.265")
    rows = [measure(folder, sent, link, float(ber)) for link, ber in (case.split(":") for case in cases)]
    header = ["Link", "Damaged", "Repaired", "Falsely", "Exact units", "Scorer calls", "Seconds", "Decoding"]
    print(markdown([header, *rows]))
    print(hardware())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1:] or list(CASES))
