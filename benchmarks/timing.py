"""Timing contenders side by side."""

import platform
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import joblib


def race(contenders: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median seconds after one warm-up. They take turns, so that a busy machine slows all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, work in contenders.items():
            start = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


def peak_megabytes(process: int | str = "self") -> float:
    """The most memory a process has held. Linux only."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def hardware() -> str:
    return f"{platform.machine()}, {joblib.cpu_count()} cores"
