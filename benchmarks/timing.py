"""Timing contenders side by side."""

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping
from typing import Any

import joblib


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
    command = [sys.executable, "-m", "listdec_jax.main", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024
