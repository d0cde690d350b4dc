"""Makes the job's own training and scoring steps, for devices that need not be present."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from ml_collections import ConfigDict

from listdec_jax.data.input_pipeline import check_batch
from listdec_jax.experiment.planning.chips import chip_of
from listdec_jax.models.base import Model, Params, WindowModel
from listdec_jax.ops.patches import starts
from listdec_jax.scoring import pairwise, tiles, windows
from listdec_jax.scoring.batching import Network, scoring_step, settled
from listdec_jax.training.memory import memory_of, task_that_fits
from listdec_jax.training.step import initial_state, make_optimiser, make_train_step, shard
from listdec_jax.training.tasks import Task, make_task
from listdec_jax.video.windows import plane_spans


@dataclass(frozen=True)
class Step:
    """A jitted function, and the shapes and types of its arguments."""

    function: Any
    arguments: tuple[Any, ...]
    unjitted: Any = None  # what is traced in its place, since JAX refuses to trace a jit that has options

    @property
    def jaxpr(self) -> Any:
        return jax.make_jaxpr(self.unjitted or self.function)(*self.arguments).jaxpr

    def compile(self, options: dict[str, Any]) -> Any:
        return self.function.lower(*self.arguments).compile(options or None)


def training_task(config: ConfigDict, device: Any, device_count: int) -> Task:
    """Makes the task as this many devices of this kind would train it."""
    is_present = device in jax.local_devices()
    memory = memory_of(device) if is_present else chip_of(device).memory
    return task_that_fits(config, device, device_count, memory)


def training_step(config: ConfigDict, devices: Sequence[Any], like: Any = None) -> Step:
    """Makes the training step for `devices`. Its arguments are the training state and a batch.

    It uses the arithmetic that suits those devices, or the device `like` if that is given.
    """
    check_batch(config, len(devices))
    task = training_task(config, like or devices[0], len(devices))
    optimiser = make_optimiser(config.train)
    frozen = config.train.freeze
    state = jax.eval_shape(lambda: initial_state(_params(task.model), optimiser, task.scales_loss, frozen))
    state["steps"] = jax.ShapeDtypeStruct((), np.int32)
    batch = shard(task.example_batch(config.train.batch_size), config.train.accumulate, len(devices))
    function = make_train_step(task.loss, optimiser, devices, frozen)
    return Step(function, arguments=(state, jax.eval_shape(lambda: batch)))


def scoring(config: ConfigDict, devices: Sequence[Any], like: Any = None) -> Step:
    """Makes the scoring step, as `training_step` does. Its arguments are the parameters and a batch."""
    device = like or devices[0]
    model = make_task(config, device).model
    precision = settled(config.eval.precision, device)
    work = _scoring_work(model, device, precision)

    mesh = Mesh(np.array(devices), ("batch",))
    replicated = NamedSharding(mesh, PartitionSpec())
    split = NamedSharding(mesh, PartitionSpec("batch"))
    params = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=replicated),
        jax.eval_shape(lambda: _params(model)),
    )
    count = work.per_device * len(devices)
    batch = tuple(jax.ShapeDtypeStruct((count, *shape), np.uint8, sharding=split) for shape in work.planes)
    function = scoring_step(work.network, mesh, precision)
    return Step(function, arguments=(params, batch), unjitted=function.__wrapped__)


def inputs_per_frame(shape: tuple[int, int], config: ConfigDict) -> float:
    """Counts the windows, tiles or views that the scoring step takes for one frame of this shape."""
    model = make_task(config).model
    match model.input_kind:
        case "window":
            stride = config.eval.stride or windows.default_stride(model)
            sides = (side + 2 * model.window_offset for side in shape)
            return math.prod(len(starts(side, model.window, stride)) for side in sides)
        case "frame":
            return math.prod(shape) / math.prod(tiles.LARGEST_TILE)
        case "pair":
            return pairwise.FINE_VIEWS


class _ScoringWork(NamedTuple):
    """What a model's scorer runs."""

    network: Network
    per_device: int  # the inputs in a batch
    planes: Sequence[tuple[int, ...]]  # the shape of each plane of one input


def _scoring_work(model: Model, device: Any, precision: str) -> _ScoringWork:
    match model.input_kind:
        case "window":
            return _ScoringWork(
                network=windows.window_network(model.for_scoring(device, precision)),
                per_device=windows.window_batch(model, device),
                planes=_window_shapes(model),
            )
        case "frame":
            return _ScoringWork(
                network=tiles.tile_network(model),
                per_device=tiles.tile_batch(device),
                planes=2 * _yuv_shapes(*tiles.LARGEST_TILE),  # a candidate and the frame before
            )
        case "pair":
            return _ScoringWork(
                network=pairwise.view_network(model.apply),
                per_device=pairwise.VIEWS_PER_BATCH,
                planes=3 * _yuv_shapes(model.window, model.window),  # two candidates and the frame before
            )


def _window_shapes(model: WindowModel) -> list[tuple[int, ...]]:
    """Gives the shapes of the arrays in one window of a `WindowGrid`."""

    def planes(side: int) -> list[tuple[int, ...]]:
        return [(span, span) for _, span in plane_spans(side)]

    if model.previous_margin is None:
        return planes(model.window)
    return [*planes(model.window), *planes(model.window + 2 * model.previous_margin), ()]


def _yuv_shapes(height: int, width: int) -> list[tuple[int, int]]:
    chroma = (height // 2, width // 2)
    return [(height, width), chroma, chroma]


def _params(model: Model) -> Params:
    return model.initial_params(jax.random.key(0))
