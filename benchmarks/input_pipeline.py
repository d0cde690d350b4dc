"""Super-patch pairs a second from 1080p lists, against decoding a list's frames for each pair.

taskset -c 0 python -m benchmarks.input_pipeline VIDEO_1080P
"""

import itertools
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import listdec_jax as ld
from benchmarks.timing import hardware
from listdec_jax.data.input_pipeline import batches
from listdec_jax.data.lists import Lists
from listdec_jax.training.tasks import make_task
from tfds_builders import HevcCandidateLists, Settings

DRAWS = 3


def main(folder: Path, video: str) -> None:
    (folder / "clips" / "test").mkdir(parents=True)
    shutil.copy(video, folder / "clips" / "test")
    builder = HevcCandidateLists(
        data_dir=folder, sources=folder / "clips", settings=Settings(lists_per_clip=2)
    )
    builder.download_and_prepare()
    config, lists = ld.load_config("maniqa"), Lists([str(builder.data_dir)], "test")
    cut, per_draw = make_task(config).cut_pairs, config.train.steps_per_draw

    start = time.perf_counter()
    cut(lists[0], np.random.default_rng(0), 1)
    one_by_one = 1 / (time.perf_counter() - start)
    stream = batches(lists, cut, config, 0)
    start = time.perf_counter()
    pairs = sum(len(batch["seed"]) for batch in itertools.islice(stream, DRAWS * per_draw))
    rate = pairs / (time.perf_counter() - start)
    print(f"{rate:.0f} pairs a second, {rate / one_by_one:.0f}x a list for each pair, on {hardware()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1])
