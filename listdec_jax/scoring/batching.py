"""Runs a network on windows, in batches of one size that are split over all local devices."""

import collections
import hashlib
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from listdec_jax.compilation.cache import load_or_compile
from listdec_jax.compilation.steps import compiler_options
from listdec_jax.errors import InputError
from listdec_jax.models import cudnn
from listdec_jax.models.base import Params
from listdec_jax.models.precision import fastest_dtype
from listdec_jax.output.progress import progress
from listdec_jax.video.windows import Window

# Maps parameters and a batch of windows, with each plane stacked, to one output for each window.
Network = Callable[[Params, Window], jax.Array]
Shapes = tuple[tuple[int, ...], ...]  # of the planes of a window, or of a batch

# On a CPU, a small net compiles far sooner with these, and runs as fast.
_QUICK_COMPILATION = {"xla_backend_optimization_level": 1}
_BATCHES_AT_ONCE = 2  # one batch alone leaves a CPU's other cores idle
_FEW = 8  # batches, which need no progress bar


class BatchRunner:
    """Runs a `Network`. Short batches are filled up, so that it compiles once for frames of any size.

    The windows of all callers wait in one queue, so small lists that are scored in threads share batches.

    Args:
      network: The function to run.
      params: Its parameters.
      per_device: The windows in a batch, for each local device.
      precision: The type of the operands of its products.
      identity: Its name in the cache of compiled code, or "" if it has none.
      small: Whether it is so small that a quick compilation does as well as a thorough one.
      model: The model that `network` runs, if that may use cuDNN's attention.
    """

    def __init__(
        self,
        network: Network,
        params: Params,
        per_device: int,
        precision: str,
        identity: str,
        small: bool = False,
        model: Any = None,
    ) -> None:
        self._model, self._precision = model, precision
        mesh = Mesh(np.array(jax.local_devices()), ("batch",))
        self.batch_size = per_device * mesh.size
        self._step = scoring_step(network, mesh, precision, small)
        self._params = jax.device_put(params, NamedSharding(mesh, PartitionSpec()))
        self._identity = f"{identity} in {precision}" if identity else ""
        self._compiled: dict[Shapes, Any] = {}
        self._compile_lock = threading.Lock()
        self._waiting: dict[Shapes, collections.deque[tuple[Window, Future]]] = {}
        self._queue_lock = threading.Lock()
        self._pool = ThreadPoolExecutor(_BATCHES_AT_ONCE, "batches")

    def run(self, windows: list[Window]) -> np.ndarray:
        """Gives one output for each window. Windows are views, so only the running batches are copied."""
        shapes = tuple(plane.shape for plane in windows[0])
        outputs: list[Future] = [Future() for _ in windows]
        with self._queue_lock:
            self._waiting.setdefault(shapes, collections.deque()).extend(zip(windows, outputs))
        firsts = outputs[:: self.batch_size]
        for _ in firsts:
            self._pool.submit(self._run_waiting, shapes)
        try:
            for first in progress(firsts, "scoring", "batch", leave=False) if len(firsts) > _FEW else firsts:
                first.result()
            return np.stack([output.result() for output in outputs])
        except BaseException:
            for output in outputs:
                output.cancel()
            raise

    def run_distinct(self, windows: Iterable[Window]) -> np.ndarray:
        """Gives the same as `run`, but computes equal windows only once."""
        distinct, indices = find_distinct(windows)
        return self.run(distinct)[indices]

    def _run_waiting(self, shapes: Shapes) -> None:
        """Runs a batch of the windows that wait, if an earlier batch has not taken them all."""
        with self._queue_lock:
            queue = self._waiting[shapes]
            taken = [queue.popleft() for _ in range(min(len(queue), self.batch_size))]
        wanted = [(window, output) for window, output in taken if output.set_running_or_notify_cancel()]
        try:
            values = self._run_batch([window for window, _ in wanted]) if wanted else ()
        except BaseException as error:
            for _, output in wanted:
                output.set_exception(error)
        else:
            for (_, output), value in zip(wanted, values):
                output.set_result(value)

    def _run_batch(self, batch: list[Window]) -> np.ndarray:
        """Gives `batch_size` outputs. A short batch is filled up with its first window."""
        filled = batch + batch[:1] * (self.batch_size - len(batch))
        planes = tuple(map(np.stack, zip(*filled)))
        shapes = tuple(plane.shape for plane in planes)
        with cudnn.naming_the_switch(self._model):
            with self._compile_lock:
                if shapes not in self._compiled:
                    arguments = self._params, planes
                    self._compiled[shapes] = load_or_compile(self._step, arguments, self._identity)
            outputs = np.asarray(self._compiled[shapes](self._params, planes))
        if self._precision == "float16" and not np.isfinite(outputs).all():
            raise InputError("this model overflows in float16; score with the precision float32")
        return outputs


def settled(precision: str, device: Any = None) -> str:
    """Gives the type that a precision stands for on a device, by default this host's first."""
    return fastest_dtype(device or jax.local_devices()[0]) if precision == "auto" else precision


def scoring_step(network: Network, mesh: Mesh, precision: str, small: bool = False) -> Any:
    """Jits the network, with its parameters on every device of the mesh and its batch split among them."""

    def score(params: Params, batch: Window) -> jax.Array:
        # Left to itself, a TPU or a recent GPU would round float32 operands.
        with jax.default_matmul_precision("bfloat16" if precision == "bfloat16" else "float32"):
            return network(params, batch)

    replicated, split = PartitionSpec(), PartitionSpec("batch")
    sharded = jax.shard_map(score, mesh=mesh, in_specs=(replicated, split), out_specs=split, check_vma=False)
    platform = mesh.devices.flat[0].platform
    options = _QUICK_COMPILATION if small and platform == "cpu" else compiler_options(platform)
    return jax.jit(sharded, compiler_options=options or None)


def find_distinct(windows: Iterable[Window]) -> tuple[list[Window], list[int]]:
    """Returns the distinct windows, and each given window's index among them."""
    index_by_digest: dict[bytes, int] = {}
    distinct: list[Window] = []
    indices = []
    for window in windows:
        name = digest(window)
        if name not in index_by_digest:
            index_by_digest[name] = len(distinct)
            distinct.append(window)
        indices.append(index_by_digest[name])
    return distinct, indices


def digest(window: Window) -> bytes:
    """Hashes the samples of all planes."""
    running = hashlib.sha256()
    for plane in window:
        running.update(np.ascontiguousarray(plane).data)
    return running.digest()
