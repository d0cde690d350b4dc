"""Running a function on copies of this process, each with a time limit."""

import collections
import os
import pickle
import signal
import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

TRIAL_SECONDS = 10.0  # a trial that takes longer is taken to hang
_MAX_CORES = 8  # bounds the memory of the forks that run at once


class _Fork(NamedTuple):
    pid: int
    pipe: int  # the file descriptor from which its result is read


def in_forks(
    function: Callable[..., Any], calls: Iterable[tuple[Any, ...]], seconds: float
) -> Iterator[bytes | None]:
    """Calls `function` with each tuple of arguments, each in a fork of its own.

    Yields:
      Each call's pickled result, in order. None if it raised, crashed, or took more than `seconds`.
    """
    cores = min(_usable_cores(), _MAX_CORES)
    running: collections.deque[_Fork] = collections.deque()
    for arguments in calls:
        running.append(_start(function, arguments, seconds))
        if len(running) > cores:
            yield _wait_for(running.popleft())
    while running:
        yield _wait_for(running.popleft())


def unpickled(result: bytes | None) -> Any:
    """Returns the value in one of the results of `in_forks`, or None if that call failed."""
    return pickle.loads(result) if result else None


def start_timer(seconds: float) -> None:
    """Has the kernel end this process after `seconds`, which works even while FFmpeg hangs."""
    signal.setitimer(signal.ITIMER_REAL, seconds)


def stop_timer() -> None:
    signal.setitimer(signal.ITIMER_REAL, 0)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # macOS lacks it
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start(function: Callable[..., Any], arguments: tuple[Any, ...], seconds: float) -> _Fork:
    """Forks. The child makes the call, writes its result to a pipe and exits, so only the parent returns."""
    reader, writer = os.pipe()
    pid = os.fork()
    if pid:
        os.close(writer)
        return _Fork(pid, reader)
    try:
        start_timer(seconds)
        result = function(*arguments)
        stop_timer()  # the result may have to wait its turn to be read
        os.close(reader)
        with open(writer, "wb") as pipe:
            pickle.dump(result, pipe, pickle.HIGHEST_PROTOCOL)
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def _wait_for(fork: _Fork) -> bytes | None:
    with open(fork.pipe, "rb") as pipe:
        result = pipe.read()
    _, status = os.waitpid(fork.pid, 0)
    return result if status == 0 else None
