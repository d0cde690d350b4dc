"""Timing contenders side by side."""

import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping
from typing import Any

import joblib

# A child's peak starts at its parent's, so a small process stands between.
_METER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def race(contenders: Mapping[str, Any], rounds: int) -> dict[str, float]:
    """Median seconds after one warm-up. They take turns, so that a busy machine slows all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, work in contenders.items():
            start = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


def hardware() -> str:
    return f"{platform.machine()}, {joblib.cpu_count()} cores"


def run_listdec(*arguments: object) -> tuple[float, float]:
    """Seconds, and the peak megabytes of the largest process, for one command. Linux only."""
    start = time.perf_counter()
    command = [sys.executable, "-c", _METER, sys.executable, "-m", "listdec_jax.main", *map(str, arguments)]
    kilobytes = int(subprocess.check_output(command))
    return time.perf_counter() - start, kilobytes / 1024
