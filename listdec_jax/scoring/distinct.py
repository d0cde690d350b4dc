"""Running a network once on each distinct window, in fixed-size batches over all local devices."""

import hashlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from listdec_jax.models.base import Params
from listdec_jax.progress import progress
from listdec_jax.video.windows import Window

Network = Callable[[Params, Window], jax.Array]

_QUICK = {"xla_backend_optimization_level": 1}  # a small net compiles far sooner, and runs as fast


def scoring_step(network: Network, mesh: Mesh, precision: str, small: bool = False) -> Any:
    """Left to itself, a TPU or a recent GPU would round float32 operands."""

    def score(params: Params, batch: Window) -> jax.Array:
        with jax.default_matmul_precision(precision):
            return network(params, batch)

    whole, split = PartitionSpec(), PartitionSpec("batch")
    sharded = jax.shard_map(score, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
    on_cpu = mesh.devices.flat[0].platform == "cpu"
    return jax.jit(sharded, compiler_options=_QUICK if small and on_cpu else None)


class DistinctWindows:
    """`network(params, batch)` is compiled once: short batches are filled up, whatever the frame size."""

    def __init__(
        self, network: Network, params: Params, per_device: int, precision: str, small: bool = False
    ) -> None:
        mesh = Mesh(np.array(jax.local_devices()), ("batch",))
        self._network = scoring_step(network, mesh, precision, small)
        self._params = jax.device_put(params, NamedSharding(mesh, PartitionSpec()))
        self._batch_size = per_device * mesh.size

    def __call__(self, windows: Iterable[Window]) -> np.ndarray:
        """One output for each window. Windows are views, so only two batches of pixels are ever copied."""
        distinct, index = find_distinct(windows)
        first, *rest = (distinct[i : i + self._batch_size] for i in range(0, len(distinct), self._batch_size))
        # The first batch compiles alone. Then two run at once: one leaves a CPU's other cores idle.
        outputs = [self._run(first)]
        with ThreadPoolExecutor(2) as pool:
            outputs += progress(pool.map(self._run, rest), "scoring", "batch", total=len(rest), leave=False)
        return np.concatenate(outputs)[index]

    def _run(self, batch: list[Window]) -> np.ndarray:
        filled = batch + batch[:1] * (self._batch_size - len(batch))
        return np.asarray(self._network(self._params, tuple(map(np.stack, zip(*filled)))))


def find_distinct(windows: Iterable[Window]) -> tuple[list[Window], list[int]]:
    """The distinct windows, and each given window's place among them."""
    places: dict[bytes, int] = {}
    distinct: list[Window] = []
    index = []
    for window in windows:
        index.append(places.setdefault(digest(window), len(places)))
        if len(places) > len(distinct):
            distinct.append(window)
    return distinct, index


def digest(window: Window) -> bytes:
    running = hashlib.sha256()
    for plane in window:
        running.update(np.ascontiguousarray(plane).data)
    return running.digest()
