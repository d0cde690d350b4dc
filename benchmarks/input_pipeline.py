"""Training pairs a second under each shipped recipe, and the wait of a step that only sleeps.

python -m benchmarks.input_pipeline DATA_DIR [--sources SOURCES] [--earlier EARLIER] [--only PATTERN]

DATA_DIR keeps the datasets. EARLIER is a folder with an earlier release, from `pip install --no-deps
--target`. It is timed in a process of its own, and must give the same batches.

Building every recipe's own lists would take hours. So a recipe that trains on views reads four views of each
training clip, one of each kind that `maniqa_cpu` has. Any other reads one whole P frame of each clip.
"""

import argparse
import dataclasses
import functools
import hashlib
import itertools
import json
import os
import re
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

import listdec_jax as ld
from listdec_jax.config.load import run_config_file
from listdec_jax.data.input_pipeline import PairCutter, batches
from listdec_jax.data.lists import KeptLists, Lists
from listdec_jax.experiment.datasets import training_datasets
from listdec_jax.storage import files
from listdec_jax.training.tasks import make_task

ROOT = Path(__file__).parents[1]
TIMED_PAIRS = 30_000  # about, in whole draws
FEWEST_DRAWS, MOST_DRAWS = 3, 12
STEP_SECONDS = 0.06
COMPARED_BATCHES = 16


@dataclasses.dataclass
class Case:
    """One measurement.

    Attributes:
      recipe: The config's name.
      changes: New values of its keys.
      copies: How many times the lists are repeated. Each copy is decoded and kept by itself.
      warm: Whether the lists that fit in the cache are decoded before the timing.
      sleeps: Whether a step takes `STEP_SECONDS`, or no time.
      draws: The draws that are timed, or 0 for as many as hold about `TIMED_PAIRS`.
    """

    recipe: str
    changes: dict[str, Any] = dataclasses.field(default_factory=dict)
    copies: int = 1
    warm: bool = True
    sleeps: bool = False
    draws: int = 0

    def config(self) -> ConfigDict:
        return ld.load_config(self.recipe, self.changes)


def cases() -> dict[str, Case]:
    configs = {file.stem: run_config_file(file) for file in sorted((ROOT / "configs").glob("*.py"))}
    trains = [name for name, c in configs.items() if isinstance(c, ConfigDict) and not c.eval.scorer]
    wide = {"train.batch_size": 64}
    long = wide | {"train.shuffle_lists": 1024, "train.steps_per_draw": 256}
    full = Case("maniqa_cpu", {"maniqa.window": 224, "train.shuffle_lists": 256}, 2, sleeps=True, draws=3)
    return {name: Case(name) for name in trains} | {
        "batch 64": Case("maniqa_cpu", wide),
        "batch 64, 1024 lists a draw": Case("maniqa_cpu", long),
        "batch 64, no cache": Case("maniqa_cpu", wide | {"train.cache_gb": 0.0}, warm=False, draws=2),
        "sleeping step": full,
        "sleeping step, first pass": dataclasses.replace(full, copies=9, warm=False),
    }


def measure(case: Case, folders: list[str]) -> dict[str, Any]:
    """Times one case, with whichever release this process has imported."""
    config = case.config()
    settings, cut = config.train, make_task(config).cut_pairs
    lists = KeptLists(Lists(case.copies * folders, "train"), 1e9 * settings.cache_gb)
    if case.warm:
        warm(lists, cut, settings.candidates_per_draw)
    enough = TIMED_PAIRS // (settings.batch_size * settings.steps_per_draw)
    steps = (case.draws or min(max(enough, FEWEST_DRAWS), MOST_DRAWS)) * settings.steps_per_draw

    stream = batches(lists, cut, config, 0)
    # A warm case is timed from its second draw on, when the work ahead has found its pace.
    skipped = settings.steps_per_draw if case.warm and not case.sleeps else 0
    compared = [next(itertools.islice(stream, skipped, None))]
    start, cpu_start = time.perf_counter(), time.process_time()
    for step in range(steps):
        if case.sleeps:
            time.sleep(STEP_SECONDS)
        batch = next(stream)
        if step % (steps // COMPARED_BATCHES) == 0:
            compared.append(batch)
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    return {
        "rate": steps * settings.batch_size / seconds,
        "cpu_rate": steps * settings.batch_size / cpu_seconds,
        # All that the sleeps leave of the time, so that a wait for the interpreter's lock counts too.
        "wait": 1 - steps * STEP_SECONDS / seconds,
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "batches": hashlib.sha256(b"".join(map(np.ndarray.tobytes, jax.tree.leaves(compared)))).hexdigest(),
    }


def warm(lists: KeptLists, cut: PairCutter, members_per_cut: int) -> None:
    """Decodes the frames of every list, as the first passes of a training do."""
    rng = np.random.default_rng(0)
    cuts, pairs = (96, 1) if members_per_cut else (1, 96)
    for index, _ in itertools.product(range(len(lists)), range(cuts)):
        cut(lists[index], rng, pairs)


def built(data: str, sources: str, views: bool) -> list[str]:
    """Returns the folders of the lists of views, or of whole frames."""
    config = ld.load_config("maniqa_cpu") if views else ld.default_config()
    config.data.sources = sources
    config.data.train.update(sets=("inter_qp37",), views=int(views))
    config.data.also = [changes | {"views": 1} for changes in config.data.also]
    return [dataset.prepare() for dataset in training_datasets(config, files.resolve(data))]


def in_a_process(release: str | Path, case: Case, folders: list[str]) -> dict[str, Any]:
    command = [sys.executable, __file__, json.dumps([dataclasses.asdict(case), folders])]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(release)}))


def described(case: Case, figures: dict[str, Any]) -> str:
    pace = f"waits {figures['wait']:.1%}" if case.sleeps else f"{figures['rate']:.0f} pairs a second"
    return f"{pace} ({figures['cpu_rate']:.0f} pairs a CPU second, {figures['gigabytes']:.1f} GB)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--sources", default="corpus:open")
    parser.add_argument("--earlier")
    parser.add_argument("--only", default="", help="a regular expression for the titles of the cases to run")
    arguments = parser.parse_args()
    folders = functools.cache(functools.partial(built, arguments.data, arguments.sources))
    for title, case in cases().items():
        if not re.search(arguments.only, title):
            continue
        lists = folders(views=case.config().data.train.views > 0)
        ours = in_a_process(ROOT, case, lists)
        line = f"{title}: {described(case, ours)}"
        if arguments.earlier:
            theirs = in_a_process(arguments.earlier, case, lists)
            assert ours["batches"] == theirs["batches"], f"{title}: the releases give other batches"
            line += f", against {described(case, theirs)}: {ours['rate'] / theirs['rate']:.1f}x"
        print(line, flush=True)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("["):
        fields, case_folders = json.loads(sys.argv[1])
        print(json.dumps(measure(Case(**fields), case_folders)))
    else:
        main()
