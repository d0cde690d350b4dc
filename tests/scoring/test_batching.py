"""Small lists that are scored in threads share batches."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from listdec_jax.scoring.batching import BatchRunner


def summing_runner():
    return BatchRunner(lambda _, planes: planes[0].sum((1, 2)), {}, 8, "float32", identity="")


def test_each_caller_gets_its_own_outputs_from_shared_batches(monkeypatch):
    runner, sizes, all_wait = summing_runner(), [], threading.Barrier(2, timeout=60)
    run_batch, submit = runner._run_batch, runner._pool.submit
    monkeypatch.setattr(runner, "_run_batch", lambda *given: sizes.append(len(given[0])) or run_batch(*given))
    monkeypatch.setattr(runner._pool, "submit", lambda *task: (all_wait.wait(), submit(*task)))
    lists = [[(np.full((2, 2), 10 * number + place),) for place in range(3)] for number in range(2)]
    with ThreadPoolExecutor(2) as pool:
        outputs = list(pool.map(runner.run, lists))
    assert np.array_equal(outputs, [[0, 4, 8], [40, 44, 48]]) and sizes == [6]


def test_an_error_reaches_the_caller_and_spares_the_next():
    runner = summing_runner()
    with pytest.raises(ValueError, match="axis"):
        runner.run(20 * [(np.ones(2),)])
    assert runner.run(20 * [(np.ones((2, 2)),)]).tolist() == 20 * [4]
