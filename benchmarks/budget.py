"""Scoring on a budget against sampled scoring, on the lists of the paper's protocol: choices and time.

    taskset -c 0 python -m benchmarks.budget WORKDIR SCORER SPLIT BUDGET...

The lists are built in WORKDIR if need be. A budget is chosen on the `validation` split, and then measured
on `test`. Times are the processor's, without decoding and compiling.
"""

import sys
import time
from collections import Counter

import listdec_jax as ld
from benchmarks.lists import chooses_intact, frames_of, protocol_lists
from benchmarks.timing import hardware
from listdec_jax.output.progress import progress


def main(workdir: str, name: str, split: str, *budgets: str) -> None:
    sampled = ld.load_scorer(name, sampled=True, download=True)
    scorers = {"sampled": sampled} | {f"budget {n}": ld.load_scorer(sampled, budget=int(n)) for n in budgets}
    sampled.score([ld.Frame.blank(64, 64)])  # compiles the network, which they all share

    lists: Counter[str] = Counter()
    right: Counter[tuple[str, str]] = Counter()
    seconds = dict.fromkeys(scorers, 0.0)
    windows = dict.fromkeys(scorers, 0)
    for whole in progress(protocol_lists(workdir, split), name, "list"):
        for candidate_list in (whole.shortened(), whole):
            cell = f"{len(candidate_list)}, {'I' if whole.example['intra'] else 'P'}"
            lists[cell] += 1
            frames = frames_of(candidate_list)
            for kind, scorer in scorers.items():
                assert scorer.window_count
                used, start = scorer.window_count.used, time.process_time()
                scores = scorer.score(frames)
                if candidate_list is whole:
                    seconds[kind] += time.process_time() - start
                    windows[kind] += scorer.window_count.used - used
                right[kind, cell] += chooses_intact(candidate_list, scores)

    count = lists.total() // 2
    print(f"{name} on {count} {split} lists, on {hardware()}. Windows and times are for a list of 11.")
    for kind in scorers:
        cells = "; ".join(f"{cell}: {right[kind, cell]} of {lists[cell]}" for cell in lists)
        speed = f"{seconds[kind] / count:.2f} s, {seconds['sampled'] / seconds[kind]:.2f}x as fast"
        print(f"{kind}: {cells}; {windows[kind] / count:.0f} windows, {speed}")


if __name__ == "__main__":
    main(*sys.argv[1:])
