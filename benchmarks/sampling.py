"""Sampled against exact scoring, on the lists of the paper's protocol: choices, windows and time.

    python -m benchmarks.sampling [WORKDIR [SCORER]]

The choices are read from the records of `--config=paper_protocol`, which are made if they are not there.
"""

import statistics
import sys
import time

import numpy as np
from etils import epath

import listdec_jax as ld
from benchmarks.lists import frames_of, is_full_size, protocol_lists
from benchmarks.timing import hardware
from listdec_jax.evaluation.evaluate import read_record
from listdec_jax.evaluation.lists import Record


def records(workdir: str, scorer: str, sampled: bool) -> list[Record]:
    config = ld.load_config("paper_protocol", {"data.test.also": "", "eval.scorer": scorer})
    config.eval.sampled = sampled
    sets = ld.train_and_evaluate(config, workdir)["sets"].values()
    return [
        read_record(epath.Path(workdir, tested["records"]), index)
        for tested in sets
        for index in range(tested["lists"]["4"]["lists"])
    ]


def main(workdir: str = "runs/paper_protocol", name: str = "paper-cnn") -> None:
    exact, sampled = (records(workdir, name, sampled) for sampled in (False, True))
    for size in ("4", "11"):
        same = sum(a["decisions"][size] == b["decisions"][size] for a, b in zip(exact, sampled))
        print(f"lists of {size}: the same choice in {same} of {len(exact)}")
    errors = [np.abs(np.subtract(a["scores"], b["scores"])).mean() for a, b in zip(exact, sampled)]
    print(f"a score is {np.mean(errors):.3f} from the exact one, on average")

    scorers = {"exact": ld.load_scorer(name), "sampled": ld.load_scorer(name, sampled=True)}
    seconds = dict.fromkeys(scorers, 0.0)
    counts = []
    for candidate_list, record in zip(protocol_lists(workdir), sampled):
        if not is_full_size(candidate_list):
            continue
        counts.append(record["windows"])
        frames = frames_of(candidate_list)
        for kind, scorer in scorers.items():
            scorer.score([frames[0].crop(0, 0, 64, 64)])  # compiles, the first time
            start = time.perf_counter()
            scorer.score(frames)
            seconds[kind] += time.perf_counter() - start
    used, total = ([count[key] for count in counts] for key in ("windows_used", "windows_total"))
    print(f"{len(counts)} lists of 11 at 1920x1024, on {hardware()}:")
    print(f"  1 window in {sum(total) / sum(used):.1f}")
    print(f"  {statistics.mean(used):.0f} windows on average, and {max(used)} at most")
    print("  " + ", ".join(f"{kind} {taken / len(counts):.2f} s a list" for kind, taken in seconds.items()))
    print(f"  {seconds['exact'] / seconds['sampled']:.1f}x as fast")


if __name__ == "__main__":
    main(*sys.argv[1:])
