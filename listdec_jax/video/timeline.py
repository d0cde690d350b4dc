"""From RTP timestamps, which restart, step and may be damaged, to the times at which pictures are shown."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_USUAL_STEP = 3000  # 30 pictures a second, at 90 kHz


class Stamp(NamedTuple):
    ticks: int  # of 90 kHz, modulo 2**32
    trusted: bool = True
    clock: int = 0  # changes when the sender restarts


def display_times(stamps: Sequence[Stamp]) -> np.ndarray:
    """For stamps in display order, rising times from 0, and then the time at which the last picture ends.

    Where the clock restarts or steps back, the pictures follow at their usual pace. A stamp that is not
    trusted is spaced evenly between its neighbours.
    """
    known = [place for place, stamp in enumerate(stamps) if stamp.trusted] or [0]
    spans = np.diff(known)
    steps = np.array([_step(stamps[a], stamps[b]) for a, b in itertools.pairwise(known)], float) / spans
    sound = steps >= 1
    usual = np.median(steps[sound]) if sound.any() else _USUAL_STEP
    steps = np.where(sound, steps, usual).repeat(spans)
    every = [*[usual] * known[0], *steps, *[usual] * (len(stamps) - known[-1])]
    return np.rint(np.cumsum([0, *every])).astype(np.int64)


def _step(a: Stamp, b: Stamp) -> int:
    return (b.ticks - a.ticks + 2**31) % 2**32 - 2**31 if a.clock == b.clock else 0
