"""Time and memory of each stage with 9 clips and with 90.

python -m benchmarks.many_clips
"""

import tempfile
from pathlib import Path

from benchmarks.timing import hardware, run_listdec
from listdec_jax.video.samples import sample_clip

SHORT_RUN = {
    "train.cache_gb": 0,
    "train.steps": 100,
    "data.train.sets": "intra_qp37",
    "data.test.sets": "intra_qp37",
    "data.test.lists_per_clip": 2,
}


def main(folder: Path) -> None:
    for count in (9, 90):
        (clips := folder / f"clips{count}").mkdir()
        for number in range(count):
            (clips / f"{number}.mp4").symlink_to(sample_clip("bikes"))
        flags = [f"--config.{key}={value}" for key, value in (SHORT_RUN | {"data.sources": clips}).items()]
        for stage in ("build", "train", "eval"):
            seconds, megabytes = run_listdec(
                stage, "--config=quickstart", f"--workdir={folder}/run{count}", *flags
            )
            print(f"{count} clips, {stage}: {seconds:.0f} s, {megabytes:.0f} MB on {hardware()}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
