"""Plots every scorer's accuracy against its time for a list, which is the README's figure.

    taskset -c 0 python -m benchmarks.accuracy_time WORKDIR OUT.png

The lists are those of `--config=paper_protocol`, which are built in WORKDIR if need be: every fourth
one, with the error in an I frame and in a P frame, and with four candidates. Times are the
processor's, so that other work on the machine does not count. It needs the classic extra.
"""

import itertools
import statistics
import sys
import time
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import listdec_jax as ld
from benchmarks.lists import chooses_intact, frames_of, protocol_lists
from benchmarks.timing import hardware
from listdec_jax.config.defaults import PAPER_STARTS
from listdec_jax.data.lists import CandidateList
from listdec_jax.evaluation.metrics import by_clip, interval
from listdec_jax.output.plots import rendered
from listdec_jax.output.progress import progress
from listdec_jax.storage import files

SAMPLED = ", sampled"
NAMES = ("default", "compact-v1", f"maniqa-cpu{SAMPLED}", f"paper-cnn{SAMPLED}", "paper-cnn")
BASELINES = ("niqe", "brisque", "piqe", "monitor")
CHANCE = 25  # percent, with four candidates
LABELS_ON_THE_LEFT = ("compact-v1", "paper-cnn", "monitor")  # each lies close to another point


class Point(NamedTuple):
    """Holds one scorer's mean seconds for a list, and its accuracy in percent with the 95% interval."""

    seconds: float
    accuracy: float
    low: float
    high: float


def main(workdir: str, output: str) -> None:
    lists = [each.shortened() for each in itertools.islice(protocol_lists(workdir), 0, None, PAPER_STARTS)]
    print(f"{len(lists)} lists, on {hardware()}")
    points: dict[str, Point] = {}
    for name in NAMES + BASELINES:
        points[name] = point = measure(name, lists)
        ratio = point.seconds / points["default"].seconds
        accuracy = f"{point.accuracy:.1f}% ({point.low:.0f} to {point.high:.0f})"
        print(f"{name}: {point.seconds:.3f} s, {ratio:.1f}x the default's; {accuracy}", flush=True)
    files.write(output, rendered(plot(points), output))


def measure(name: str, lists: list[CandidateList]) -> Point:
    scorer = ld.load_scorer(name.removesuffix(SAMPLED), sampled=name.endswith(SAMPLED), download=True)
    shapes_seen = set()
    seconds = []
    outcomes = []
    for candidate_list in progress(lists, name, "list"):
        frames = frames_of(candidate_list)
        previous = None if candidate_list.example["intra"] else candidate_list.previous
        if frames[0].shape not in shapes_seen:  # compiling is not to be timed
            scorer.score(frames[:2], previous)
            shapes_seen.add(frames[0].shape)
        start = time.process_time()
        scores = scorer.score(frames, previous)
        seconds.append(time.process_time() - start)
        outcomes.append((candidate_list.example["source"].decode(), chooses_intact(candidate_list, scores)))
    low, high = interval(by_clip(outcomes))
    return Point(
        statistics.mean(seconds), 100 * statistics.mean(right for _, right in outcomes), 100 * low, 100 * high
    )


def plot(points: dict[str, Point]) -> Figure:
    figure = Figure((7, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, point in points.items():
        colour = "0.45" if name in BASELINES else "C0"
        axes.vlines(point.seconds, point.low, point.high, colour, alpha=0.35)
        axes.plot(point.seconds, point.accuracy, "o", color=colour)
        side = -1 if name in LABELS_ON_THE_LEFT else 1
        axes.annotate(
            name,
            (point.seconds, point.accuracy),
            (6 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
        )
    axes.axhline(CHANCE, color="0.6", linestyle=":")
    axes.annotate("chance", (0.01, CHANCE + 1), xycoords=("axes fraction", "data"), color="0.45")
    axes.set(
        xscale="log",
        ylim=(0, 105),
        xlabel="Seconds of one core for a list of four",
        ylabel="Intact frame chosen (%)",
    )
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.margins(x=0.6)
    return figure


if __name__ == "__main__":
    main(*sys.argv[1:])
