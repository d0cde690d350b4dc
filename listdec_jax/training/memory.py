"""Chooses `remat="auto"`: the fastest level that leaves a third of the device's memory free."""

import functools
import os
from typing import Any

import jax
from ml_collections import ConfigDict

from listdec_jax.models.remat import LEVELS, Remat
from listdec_jax.training.freezing import trained_part, with_trained_part
from listdec_jax.training.tasks import Task, make_task

_USED_SHARE = 2 / 3  # the rest is for cuDNN's workspace, autotuning and fragmentation
_TRAINED_COPIES = 3  # of a trained weight, beside itself: its gradient, and Adam's two moments
# One layer's gradient needs working memory too. By the compilers' counts, that is at most this many times
# what a pass keeps when it recomputes everything.
_WORKING_FACTOR = 1.25
_TPU_PADDING = 1.08  # a TPU pads its arrays to whole tiles
_JAX_GPU_SHARE = 0.75  # of a GPU's memory, which JAX takes unless it is told otherwise


def task_that_fits(
    config: ConfigDict, device: Any, device_count: int, memory: float | None, **inherited: Any
) -> Task:
    """Does what `make_task` does, and settles a `remat` of "auto".

    Args:
      config: The job.
      device: One of the devices that train.
      device_count: The number of devices, on all hosts, that share a batch.
      memory: The bytes of each, or None if that is not known. Everything is then recomputed.
      **inherited: As for `make_task`.
    """
    task = make_task(config, device, **inherited)
    if config.model != "maniqa" or task.model.remat != "auto":
        return task

    def task_at(level: Remat) -> Task:
        return make_task(config, device, **inherited | {"remat": level})

    if not memory:
        return task_at(True)
    pairs = config.train.batch_size // (config.train.accumulate * device_count)
    kept_at = functools.cache(lambda level: _kept_bytes(task_at(level), config, pairs))
    on_tpu = device.platform == "tpu"
    room = _USED_SHARE * memory / (_TPU_PADDING if on_tpu else 1)
    room -= _state_bytes(task, config) + _WORKING_FACTOR * kept_at(True)

    def fits(level: Remat) -> bool:
        # Unrolled, XLA itself computes the normalisations again, which a trace cannot show. In low precision
        # that leaves no more than "activations" is counted for.
        return kept_at("activations" if level is False and task.dtype != "float32" else level) <= room

    levels = LEVELS if on_tpu else (False, *LEVELS)  # a TPU's compiler takes too long over unrolled layers
    return task_at(next(filter(fits, levels), True))


def memory_of(device: Any) -> float | None:
    """Asks a device for its memory in bytes. A CPU does not say."""
    limit = (device.memory_stats() or {}).get("bytes_limit")
    if not limit or device.platform == "tpu":
        return limit
    # A GPU reports only JAX's share of it. If that was set lower, the step must still fit in it.
    share = os.environ.get("XLA_CLIENT_MEM_FRACTION") or os.environ.get("XLA_PYTHON_CLIENT_MEM_FRACTION")
    return limit / max(float(share or 0), _JAX_GPU_SHARE)


def _state_bytes(task: Task, config: ConfigDict) -> int:
    params = jax.eval_shape(task.model.initial_params, jax.random.key(0))
    copies = _TRAINED_COPIES + (config.train.accumulate > 1)  # micro-batches need a sum of their gradients
    return bytes_of(params) + copies * bytes_of(trained_part(params, config.train.freeze))


def _kept_bytes(task: Task, config: ConfigDict, pairs: int) -> int:
    """Counts what the forward pass keeps for the backward pass. It only traces, and compiles nothing."""

    def backward_pass() -> Any:
        params = task.model.initial_params(jax.random.key(0))
        batch = task.example_batch(pairs)
        _, backward = jax.vjp(
            lambda trained: task.loss(with_trained_part(params, trained), batch, True)["loss"],
            trained_part(params, config.train.freeze),
        )
        return backward

    return bytes_of(jax.eval_shape(backward_pass))


def bytes_of(tree: Any) -> int:
    """Adds up the sizes of a tree's arrays, which may be shapes without data."""
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))
