"""Building one config of a corpus, against the time of reaching the first frame of each clip.

listdec corpus open && python -m benchmarks.corpus_build hevc_candidate_lists/open_inter_qp37 [DATA_DIR]
"""

import sys
import tempfile
import threading
import time
from pathlib import Path

import tensorflow_datasets as tfds

import tfds_builders  # noqa: F401
from benchmarks.timing import hardware
from listdec_jax.corpora.catalogue import corpus_clips


def resident_megabytes(process: str = "self") -> float:
    """Sums the proportional set size of a process and its descendants. Linux only."""
    try:
        folder = Path("/proc", process)
        own = next(line for line in (folder / "smaps_rollup").read_text().splitlines() if "Pss:" in line)
        children = " ".join(file.read_text() for file in folder.glob("task/*/children")).split()
    except (OSError, StopIteration):  # it has just ended
        return 0
    return int(own.split()[1]) / 1024 + sum(map(resident_megabytes, children))


def main(name: str, data_dir: str) -> None:
    builder = tfds.builder(name, data_dir=data_dir)
    if builder.is_prepared():
        sys.exit(f"{builder.data_dir} is built already")
    start = time.perf_counter()
    for clip in corpus_clips(builder.builder_config.corpus):
        next(clip.frames())
    reading = time.perf_counter() - start

    megabytes, done = [0.0], threading.Event()

    def watch() -> None:
        while not done.wait(0.5):
            megabytes.append(resident_megabytes())

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    builder.download_and_prepare()
    seconds = time.perf_counter() - start
    done.set()
    print(f"{name}: {builder.info.splits.total_num_examples} examples in {seconds:.0f} s, on {hardware()}")
    print(f"{seconds / reading:.0f}x the time of decoding each clip as far as its first frame")
    print(f"{max(megabytes):.0f} MB in all processes; {builder.info.dataset_size / 1e6:.0f} MB on disk")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2] if len(sys.argv) > 2 else scratch)
