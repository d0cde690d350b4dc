"""The time and memory of repairing 300 and 3,000 pictures with a single IDR picture.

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

LENGTHS = (300, 3000)  # in pictures


def main(folder: Path) -> None:
    clip = list(ld.read_frames(sample_clip("carphone_pristine")))
    # The clip is played forth and back, so that the long video has no cuts.
    pictures = itertools.islice(itertools.cycle(clip + clip[::-1]), max(LENGTHS))
    access_units = list(encode(pictures, qp=30, options="rd=1"))
    source = folder / "sent.265"
    capture = folder / "rx.pcap"
    output = folder / "out.265"
    costs = []
    for count in LENGTHS:
        source.write_bytes(b"".join(map(annexb.join, access_units[:count])))
        run_listdec("transmit", source, "-o", capture, "--ber=5e-5")
        seconds, megabytes = run_listdec("repair", capture, "-o", output)
        costs.append((seconds, megabytes))
        sent, repaired = (annexb.split(path.read_bytes()) for path in (source, output))
        wrong = sum(a != b for a, b in itertools.zip_longest(sent, repaired))
        print(f"{count} pictures: {seconds:.1f} s, {megabytes:.0f} MB, {wrong} NAL units wrong")
    time_ratio, memory_ratio = (long / short for short, long in zip(*costs))
    print(f"10x the pictures: {time_ratio:.1f}x the time, {memory_ratio:.2f}x the memory on {hardware()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
