"""Running a function on a copy of this process."""

import collections
import os
import pickle
import signal
import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import Any

TRIAL_SECONDS = 10.0
_MOST_AT_ONCE = 8


def in_forks(
    function: Callable[..., Any], calls: Iterable[tuple[Any, ...]], seconds: float
) -> Iterator[bytes | None]:
    """Each call's pickled result, in order; None if its fork died or the timer killed it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    running: collections.deque[tuple[int, int]] = collections.deque()
    for arguments in calls:
        running.append(_start(function, arguments, seconds))
        if len(running) > min(cores, _MOST_AT_ONCE):
            yield _result(*running.popleft())
    while running:
        yield _result(*running.popleft())


def _start(function: Callable[..., Any], arguments: tuple[Any, ...], seconds: float) -> tuple[int, int]:
    reader, writer = os.pipe()
    if child := os.fork():
        os.close(writer)
        return child, reader
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        result = function(*arguments)
        signal.setitimer(signal.ITIMER_REAL, 0)  # it may have to wait its turn to be read
        os.close(reader)
        with open(writer, "wb") as pipe:
            pickle.dump(result, pipe, pickle.HIGHEST_PROTOCOL)
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def _result(child: int, reader: int) -> bytes | None:
    with open(reader, "rb") as pipe:
        result = pipe.read()
    return result if os.waitpid(child, 0)[1] == 0 else None
