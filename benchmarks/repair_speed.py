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
from listdec_jax.output.tables import markdown

CASES = ("ethernet:3e-5", "ble:3e-5", "crc16:3e-5", "ble:1e-4")


def main(folder: Path, cases: list[str]) -> None:
    # A clean round trip is the shortest way to the encoded stream.
    sent = folder / "sent.265"
    ld.transmit("sample:bigbuckbunny", folder / "tx.pcap", codec="hevc", qp=24)
    ld.repair_capture(folder / "tx.pcap", sent)
    rows = []
    for case in cases:
        link, ber = case.split(":")
        rows.append(measure(folder, sent, link, float(ber)))
    header = ["Link", "Damaged", "Repaired", "Falsely", "Exact units", "Scorer calls", "Seconds", "Decoding"]
    print(markdown([header, *rows]))
    print(hardware())


def measure(folder: Path, sent: Path, link: str, ber: float) -> list[object]:
    """Sends a stream over a link, repairs it in a process of its own, and returns the table's row."""
    clean = folder / "tx.pcap"
    capture = folder / "rx.pcap"
    output = folder / "out.265"
    ld.transmit(sent, clean, link=link, seed=1)
    ld.transmit(sent, capture, link=link, ber=ber, seed=1)
    command = [sys.executable, "-m", "listdec_jax.main", "repair", str(capture), "-o", str(output), "--json"]
    start = time.perf_counter()
    report = json.loads(subprocess.check_output(command))
    seconds = time.perf_counter() - start
    decoding = race({"decode": lambda: decode(sent)}, rounds=3)["decode"]

    truth, received = ([record.data for record in Capture(path)] for path in (clean, capture))
    repaired = {
        packet["frame"] - 1: packet["flipped_bits"]
        for packet in report["packets"]
        if packet["outcome"] == "repaired"
    }
    false = sum(flip(received[index], bits) != truth[index] for index, bits in repaired.items())
    sent_units = annexb.split(sent.read_bytes())
    output_units = set(annexb.split(output.read_bytes()))
    exact = sum(nal_unit in output_units for nal_unit in sent_units)
    return [
        f"{link}, {ber:.0e}",
        report["damaged"],
        len(repaired),
        false,
        f"{exact} of {len(sent_units)}",
        report["scorer_calls"],
        f"{seconds:.1f}",
        f"{seconds / decoding:.1f}x of {decoding:.2f} s",
    ]


def decode(path: Path) -> None:
    """Decodes a video on one thread, and throws the pictures away."""
    with av.open(str(path)) as container:
        container.streams.video[0].thread_count = 1
        collections.deque(container.decode(video=0), maxlen=0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1:] or list(CASES))
