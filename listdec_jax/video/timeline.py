"""Turns RTP timestamps, which may restart, step back or be damaged, into rising display times."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TICKS_PER_SECOND = 90_000  # RTP's clock for video
_DEFAULT_STEP = TICKS_PER_SECOND // 30  # 30 pictures a second, where the timestamps tell nothing
_TIMESTAMP_MODULUS = 2**32


class Stamp(NamedTuple):
    """Holds a picture's RTP timestamp, and what the receiver knows of it."""

    ticks: int  # of 90 kHz, modulo 2**32
    trusted: bool = True  # false if a bit error may have changed it
    clock: int = 0  # the sender's epoch, which changes when the sender restarts


def display_times(stamps: Sequence[Stamp]) -> np.ndarray:
    """Returns (N + 1,) ticks from 0: when each of N pictures is shown, and when the last one ends.

    The stamps are in display order. Where the clock restarts or steps back, the pictures follow at their
    usual pace. A stamp that is not trusted is spaced evenly between its neighbours.
    """
    trusted = [place for place, stamp in enumerate(stamps) if stamp.trusted] or [0]
    pictures_between = np.diff(trusted)
    ticks_between = [_ticks_between(stamps[a], stamps[b]) for a, b in itertools.pairwise(trusted)]
    steps = np.array(ticks_between, float) / pictures_between

    is_forward = steps >= 1
    usual_step = np.median(steps[is_forward]) if is_forward.any() else _DEFAULT_STEP
    steps_before = [usual_step] * trusted[0]
    steps_between = np.where(is_forward, steps, usual_step).repeat(pictures_between)
    steps_after = [usual_step] * (len(stamps) - trusted[-1])
    return np.rint(np.cumsum([0, *steps_before, *steps_between, *steps_after])).astype(np.int64)


def _ticks_between(earlier: Stamp, later: Stamp) -> int:
    """Returns the signed difference of two timestamps across any wrap, or 0 if their epochs differ."""
    if earlier.clock != later.clock:
        return 0
    half = _TIMESTAMP_MODULUS // 2
    return (later.ticks - earlier.ticks + half) % _TIMESTAMP_MODULUS - half
