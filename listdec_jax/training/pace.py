"""Measures how fast a training goes, and how much of its time it waits for input."""

import time
from collections.abc import Callable, Iterator

from listdec_jax.data.pairs import Batch
from listdec_jax.output.progress import warn

_LONG_WAIT = 0.5  # of the time; a shorter wait may pass while the device is busy with the step before
_WARM_UP_SECONDS = 120  # in which the step is compiled and the first lists are decoded
_FAIR_SECONDS = 60  # after that, over which the wait is judged


class Pace:
    """Hands on a stream of batches, and times it."""

    def __init__(
        self, stream: Iterator[Batch], batch_size: int, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self._stream, self._batch_size, self._clock = stream, batch_size, clock
        self._start = self._last_reading = clock()
        self._steps, self._waited = 0, 0.0
        self._warm_seconds = self._warm_wait = 0.0
        self._has_warned = False

    def __iter__(self) -> "Pace":
        return self

    def __next__(self) -> Batch:
        asked = self._clock()
        batch = next(self._stream)
        self._waited += self._clock() - asked
        self._steps += 1
        return batch

    def reading(self) -> dict[str, float]:
        """Gives the figures since the last reading. Warns once if the input holds a warm training back."""
        now = self._clock()
        seconds = now - self._last_reading
        figures = {
            "pace/pairs_per_second": self._steps * self._batch_size / seconds,
            "pace/input_wait": self._waited / seconds,
        }
        if self._last_reading - self._start >= _WARM_UP_SECONDS:
            self._warm_seconds += seconds
            self._warm_wait += self._waited
        is_held_back = (
            self._warm_seconds >= _FAIR_SECONDS and self._warm_wait > _LONG_WAIT * self._warm_seconds
        )
        if is_held_back and not self._has_warned:
            self._has_warned = True
            warn(
                "training spends over half of its time waiting for input; "
                "raise train.cache_gb if memory allows, or train.steps_per_draw in a new run"
            )
        self._last_reading, self._steps, self._waited = now, 0, 0.0
        return figures
