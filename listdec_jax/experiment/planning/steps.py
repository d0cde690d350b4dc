"""The job's own training and scoring steps, traced for devices that need not be present."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from ml_collections import ConfigDict

from listdec_jax.data.input_pipeline import check_batch
from listdec_jax.models.base import WindowModel
from listdec_jax.models.comparer import Comparer
from listdec_jax.ops.patches import starts
from listdec_jax.scoring import pairwise, tiles, windows
from listdec_jax.scoring.batching import scoring_step
from listdec_jax.training.optimiser import make_optimiser
from listdec_jax.training.step import initial_state, make_train_step, shard
from listdec_jax.training.task import Task, make_task


@dataclass(frozen=True)
class Step:
    function: Any
    arguments: tuple[Any, ...]  # shapes

    @property
    def jaxpr(self) -> Any:
        return jax.make_jaxpr(self.function)(*self.arguments).jaxpr

    def compile(self) -> Any:
        return self.function.lower(*self.arguments).compile()


def training_step(config: ConfigDict, devices: Sequence[Any], like: Any = None) -> Step:
    """Makes the training step for `devices`, with the arithmetic that suits them, or the device `like`."""
    check_batch(config, len(devices))
    task, optimiser = make_task(config, like or devices[0]), make_optimiser(config.train)
    frozen = config.train.freeze
    state = jax.eval_shape(lambda: initial_state(_params(task), optimiser, task.scales_loss, frozen))
    batch = shard(task.example_batch(config.train.batch_size), config.train.accumulate, len(devices))
    return Step(
        make_train_step(task.loss, optimiser, devices, frozen), (state, jax.eval_shape(lambda: batch))
    )


def scoring(config: ConfigDict, devices: Sequence[Any], like: Any = None) -> Step:
    """Makes the scoring step for `devices`, with the arithmetic that suits them, or the device `like`."""
    device = like or devices[0]
    task, precision = make_task(config, device), config.eval.precision
    mesh = Mesh(np.array(devices), ("batch",))
    if isinstance(model := task.model, WindowModel):
        network = windows.window_network(model, device, precision)
        count = windows.window_batch(model, device)
        sizes: Sequence[tuple[int, ...]] = [
            (side, side) for side in (model.window, model.window // 2 + 2, model.window // 2 + 2)
        ]
    elif isinstance(model, Comparer):
        network, count = pairwise.view_network(model.apply), pairwise.BATCH
        sizes = 3 * [(model.window // part,) * 2 for part in (1, 2, 2)]
    else:
        network, count = tiles.tile_network(model), tiles.tile_batch(device)
        height, width = tiles.LARGEST_TILE
        sizes = 2 * [(height // part, width // part) for part in (1, 2, 2)]
    whole, split = NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, PartitionSpec("batch"))
    shapes = jax.eval_shape(lambda: _params(task))
    params = jax.tree.map(lambda s: jax.ShapeDtypeStruct(s.shape, s.dtype, sharding=whole), shapes)
    count *= len(devices)
    batch = tuple(jax.ShapeDtypeStruct((count, *size), np.uint8, sharding=split) for size in sizes)
    return Step(scoring_step(network, mesh, precision), (params, batch))


def windows_in(shape: tuple[int, int], config: ConfigDict) -> float:
    """How many of the scoring step's inputs cover a frame."""
    if isinstance(model := make_task(config).model, Comparer):
        return pairwise.STUDY
    if not isinstance(model, WindowModel):
        return float(np.prod(shape) / np.prod(tiles.LARGEST_TILE))
    stride = config.eval.stride or min(model.stride, model.window)
    return float(
        np.prod([len(starts(side + 2 * model.window_offset, model.window, stride)) for side in shape])
    )


def _params(task: Task) -> Any:
    return task.model.initial_params(jax.random.key(0))
