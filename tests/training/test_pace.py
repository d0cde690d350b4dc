"""A training's speed, on a clock that the test moves."""

from types import SimpleNamespace

import pytest

from listdec_jax.training import pace


@pytest.mark.parametrize(("wait", "warns"), [(1, False), (9, True)])
def test_the_wait_is_measured_and_a_long_one_is_warned_of_once_warm(wait, warns, monkeypatch):
    clock, warnings = SimpleNamespace(now=0), []
    monkeypatch.setattr(pace, "warn", warnings.append)

    def slow_batches():
        while True:
            clock.now += wait
            yield {}

    stream = pace.Pace(slow_batches(), batch_size=40, clock=lambda: clock.now)
    for step in range(1, 19):  # of 10 seconds each
        assert not warnings
        next(stream)
        clock.now = 10 * step
        assert stream.reading() == {"pace/pairs_per_second": 4, "pace/input_wait": wait / 10}
    assert bool(warnings) == warns
