"""Training pairs a CPU second: mixed sets, against views of a clip's first frames.

    listdec corpus open && python -m benchmarks.training_data [CLIPS [VIEWS]]      # 6 and 64

Each row builds from the corpus's first training clips, and counts the time of every process.
"""

import os
import sys

from benchmarks.timing import hardware
from listdec_jax.corpora.catalogue import corpus_clips
from tfds_builders import Settings
from tfds_builders.hevc_candidate_lists.examples import examples
from tfds_builders.simulate import Job

QPS = tuple(range(27, 38))
CASES = {
    "inter_qp37, late (the baseline)": ((), "late", "hevc"),
    **{
        f"mixed_qp27-37, {flips}, {codec}": (QPS, flips, codec)
        for flips in ("late", "random", "survivors")
        for codec in ("hevc", "h264")
    },
}


def main(clips: int = 6, views: int = 64) -> None:
    chosen = [clip for clip in corpus_clips("open") if clip.path.parent.name == "train"][:clips]
    print(f"{clips} clips, {views} views of each, on {hardware()}")
    baseline = 0.0
    for name, (qps, flips, codec) in CASES.items():
        settings = Settings(flips=flips, codec=codec, views=views if qps else views // 8)
        start = sum(os.times()[:4])
        lists = (example for clip in chosen for _, example in examples(Job(clip, False, 37, settings, qps)))
        pairs = sum(not wrong["equals_intact"] for example in lists for wrong in example["candidates"])
        rate = pairs / (sum(os.times()[:4]) - start)
        baseline = baseline or rate
        print(f"{name}: {pairs} pairs, {rate:.0f} a second ({rate / baseline:.1f}x)", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
