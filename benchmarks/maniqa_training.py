"""Real steps of the full-size MANIQA from random weights, then a resume from its checkpoint.

python -m benchmarks.maniqa_training
"""

import json
import tempfile
from pathlib import Path

from benchmarks.timing import hardware, run_listdec

SETTINGS = {
    "train.init": "",
    "train.batch_size": 1,
    "train.validation_batches": 1,
    "train.log_every": 1,
    "train.steps_per_draw": 4,
    "maniqa.remat": True,
}


def main(folder: Path) -> None:
    flags = [
        "--config=maniqa",
        f"--workdir={folder}",
        *(f"--config.{key}={value}" for key, value in SETTINGS.items()),
    ]
    for name, steps in (("two steps", 2), ("resumed for one more", 3)):
        seconds, megabytes = run_listdec("train", *flags, f"--config.train.steps={steps}")
        print(f"{name}: {seconds:.0f} s, {megabytes / 1024:.1f} GB on {hardware()}", flush=True)
    print(json.loads((folder / "history.json").read_text()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
