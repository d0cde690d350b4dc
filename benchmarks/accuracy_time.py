"""Plots each stored scorer's accuracy on `survivors` against its time, which is the README's figure.

python -m benchmarks.accuracy_time OUT.png
"""

import sys

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import listdec_jax as ld
from listdec_jax.output.plots import rendered
from listdec_jax.storage import files
from listdec_jax.weights.shipped import SHIPPED

CHANCE = 50  # percent


def main(output: str) -> None:
    (test,) = ld.benchmark(tracks="survivors").results["tests"]
    figure = Figure((7, 3.6), layout="constrained")
    axes = figure.subplots()
    for row in (row for row in test["methods"] if "seconds" in row):
        colour = "C0" if row["method"] in SHIPPED else "0.45"
        point = 1000 * row["seconds"], 100 * row["accuracy"]
        low, high = (100 * end for end in row["interval"])
        axes.vlines(point[0], low, high, colour, alpha=0.35)
        axes.plot(*point, "o", color=colour)
        axes.annotate(row["method"], point, (6, 0), textcoords="offset points", va="center")
    axes.axhline(CHANCE, color="0.6", linestyle=":")
    axes.annotate("chance", (0.01, CHANCE + 0.5), xycoords=("axes fraction", "data"), color="0.45")
    axes.set(xscale="log", xlabel="CPU milliseconds for a pair of 128x128", ylabel="Intact frame chosen (%)")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.margins(x=0.25)
    files.write(output, rendered(figure, output))


if __name__ == "__main__":
    main(*sys.argv[1:])
