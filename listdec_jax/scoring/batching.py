"""Running a network once on each distinct window, in fixed-size batches over all local devices."""

import hashlib
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from listdec_jax.compiled_code import load_or_compile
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
    """Runs `network(params, batch)`. Short batches are filled up, so that it compiles once for any frame.

    Args:
      network: Gives one output for each window of a batch.
      params: Its parameters.
      per_device: The windows in a batch, for each local device.
      precision: The type of the operands of its products.
      identity: Its name in the cache of compiled code, if it has one.
      small: Whether it is so small that a quick compilation does as well as a thorough one.
    """

    def __init__(
        self,
        network: Network,
        params: Params,
        per_device: int,
        precision: str,
        identity: str,
        small: bool = False,
    ) -> None:
        mesh = Mesh(np.array(jax.local_devices()), ("batch",))
        self._step = scoring_step(network, mesh, precision, small)
        self._identity = identity and f"{identity} in {precision}"
        self._compiled: dict[tuple[tuple[int, ...], ...], Any] = {}  # by the shapes of a batch
        self._compiling = threading.Lock()
        self._params = jax.device_put(params, NamedSharding(mesh, PartitionSpec()))
        self.batch_size = per_device * mesh.size

    def __call__(self, windows: Iterable[Window]) -> np.ndarray:
        """One output for each window. Windows are views, so only two batches of pixels are ever copied."""
        distinct, index = find_distinct(windows)
        return self.run(distinct)[index]

    def run(self, windows: list[Window]) -> np.ndarray:
        """One output for each window, without looking for equal ones."""
        batches = [windows[i : i + self.batch_size] for i in range(0, len(windows), self.batch_size)]
        if len(batches) == 1:
            return self._run(windows)[: len(windows)]
        with ThreadPoolExecutor(2) as pool:  # one batch alone leaves a CPU's other cores idle
            outputs = list(
                progress(pool.map(self._run, batches), "scoring", "batch", total=len(batches), leave=False)
            )
        return np.concatenate(outputs)[: len(windows)]

    def _run(self, batch: list[Window]) -> np.ndarray:
        filled = batch + batch[:1] * (self.batch_size - len(batch))
        planes = tuple(map(np.stack, zip(*filled)))
        shapes = tuple(plane.shape for plane in planes)
        with self._compiling:
            if shapes not in self._compiled:
                self._compiled[shapes] = load_or_compile(self._step, (self._params, planes), self._identity)
        return np.asarray(self._compiled[shapes](self._params, planes))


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
