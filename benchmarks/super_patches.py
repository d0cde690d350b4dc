"""Super-patches a second in three orders, against wholly random reading.

taskset -c 0 python -m benchmarks.super_patches DATASET

DATASET is the folder of a built `hevc_corrupted_frames`.
"""

import sys
import time

import numpy as np

import listdec_jax as ld
from benchmarks.timing import hardware

BATCH = 32
RANDOM_WINDOWS = 128
WINDOWS = 8192  # of each faster order


def main(dataset: str) -> None:
    patches = ld.SuperPatches(dataset, "all")
    orders = {
        "wholly random": np.random.default_rng(0).permutation(len(patches))[:RANDOM_WINDOWS],
        "shuffled()": patches.shuffled()[:WINDOWS],
        "in order": np.arange(len(patches))[:WINDOWS],
    }
    print(f"{len(patches)} super-patches, on {hardware()}")
    rates = {}
    for name, order in orders.items():
        patches = ld.SuperPatches(dataset, "all")  # with no frame decoded yet
        start = time.process_time()
        frames = [patches[index]["frame_index"] for index in order]
        rates[name] = len(order) / (time.process_time() - start)
        mix = np.mean([len(set(frames[first : first + BATCH])) for first in range(0, len(frames), BATCH)])
        ratio = rates[name] / rates["wholly random"]
        print(f"{name}: {rates[name]:.0f} a second, {ratio:.0f}x; {mix:.1f} frames in a batch of {BATCH}")


if __name__ == "__main__":
    main(sys.argv[1])
