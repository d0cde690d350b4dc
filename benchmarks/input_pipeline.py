"""Training pairs a second from `corpus:open`'s training split at full size, once the data is warm.

taskset -c 0 python -m benchmarks.input_pipeline DATA_DIR [EARLIER]

DATA_DIR keeps the datasets. EARLIER is a folder with an earlier release, from `pip install --no-deps
--target`. It is timed in a process of its own, and must give the same batches.
"""

import hashlib
import itertools
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

import listdec_jax as ld
from listdec_jax import files
from listdec_jax.data import lists as reading
from listdec_jax.data.input_pipeline import batches
from listdec_jax.experiment.datasets import training_datasets

try:
    from listdec_jax.training.tasks import make_task
except ImportError:  # release 0.3
    from listdec_jax.training.task import make_task  # type: ignore[no-redef, import-not-found]

# The config, how many times the data is repeated, and the draws that are timed.
CASES = {
    "window 64": ("cnn", 1, 9),
    "window 224": ("maniqa", 1, 3),
    "window 64, ten times the data": ("cnn", 10, 9),
}


def measure(name: str, copies: int, draws: int, folders: list[str]) -> dict[str, Any]:
    """Times one case, with whichever release this process has imported."""
    config = ld.default_config() if name == "cnn" else ld.load_config(name)
    folders = [folder for folder in folders if Path(folder).parent.name in config.data.train.sets]
    lists: Any = reading.Lists(copies * folders, "train")
    cut = make_task(config).cut_pairs
    if hasattr(reading, "KeptLists"):
        lists = reading.KeptLists(lists, 1e9 * config.train.cache_gb)
        warm(lists, cut)
    stream = batches(lists, cut, config, 0)
    first = next(stream)
    windows = b"".join(plane.tobytes() for plane in jax.tree.leaves([first["candidate"], first["original"]]))
    start = time.perf_counter()
    pairs = sum(len(batch["seed"]) for batch in itertools.islice(stream, draws * config.train.steps_per_draw))
    return {
        "rate": pairs / (time.perf_counter() - start),
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "batch": hashlib.sha256(windows).hexdigest(),
    }


def warm(lists: Any, cut: Any) -> None:
    """Decodes every frame that the budget keeps, as the first passes of a training do."""
    rng = np.random.default_rng(0)
    for index in rng.permutation(len(lists)).tolist():
        if (listed := lists[index]) is lists[index]:
            for _ in range(64):
                cut(listed, rng, 1)


def in_a_process(release: str, *arguments: Any) -> dict[str, Any]:
    command = [sys.executable, __file__, json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": release}))


def main(data: str, earlier: str = "") -> None:
    config = ld.default_config()
    config.data.sources = "corpus:open"
    folders = [dataset.prepare() for dataset in training_datasets(config, files.resolve(data))]
    for title, case in CASES.items():
        ours = in_a_process(str(Path(__file__).parents[1]), *case, folders)
        line = f"{title}: {ours['rate']:.0f} pairs a second in {ours['gigabytes']:.1f} GB"
        if earlier:
            theirs = in_a_process(earlier, *case, folders)
            assert ours["batch"] == theirs["batch"], "the releases give other batches"
            ratio = ours["rate"] / theirs["rate"]
            line += f", against {theirs['rate']:.0f} in {theirs['gigabytes']:.1f}: {ratio:.1f}x"
        print(line, flush=True)


if __name__ == "__main__":
    if sys.argv[1].startswith("["):
        print(json.dumps(measure(*json.loads(sys.argv[1]))))
    else:
        main(*sys.argv[1:])
