"""Repair of 300 and of 3,000 frames with a single IDR picture.

python -m benchmarks.long_stream
"""

import itertools
import tempfile
from pathlib import Path

import listdec_jax as ld
from benchmarks.timing import hardware, run_listdec
from listdec_jax.bitstream import annexb
from listdec_jax.video.encode import encode
from listdec_jax.video.samples import sample_clip


def main(folder: Path) -> None:
    frames = list(ld.read_frames(sample_clip("carphone_pristine")))
    pictures = list(
        encode(itertools.islice(itertools.cycle(frames + frames[::-1]), 3000), 30, options="rd=1")
    )
    costs = []
    for count in (300, 3000):
        (folder / "sent.265").write_bytes(b"".join(map(annexb.join, pictures[:count])))
        run_listdec("transmit", folder / "sent.265", "-o", folder / "rx.pcap", "--ber=5e-5")
        costs.append(run_listdec("repair", folder / "rx.pcap", "-o", folder / "out.265"))
        sent, out = (annexb.split((folder / name).read_bytes()) for name in ("sent.265", "out.265"))
        wrong = sum(a != b for a, b in itertools.zip_longest(sent, out))
        print(f"{count} frames: {costs[-1][0]:.1f} s, {costs[-1][1]:.0f} MB, {wrong} units wrong")
    time, memory = (long / short for short, long in zip(*costs))
    print(f"10x the frames: {time:.1f}x the time, {memory:.2f}x the memory on {hardware()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
