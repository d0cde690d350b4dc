"""The pure training and validation steps, which run on every device under `jax.pmap`, and their optimiser.

What is learned is in tasks/.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.typing import ArrayLike
from ml_collections import ConfigDict

from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import DEVICES, Params
from listdec_jax.models.variables import is_continuous
from listdec_jax.training.freezing import trained_part, with_trained_part

# "params" and "optimiser"; on the devices also the run's "steps"; in float16, "loss_scale"
State = dict[str, Any]
Metrics = dict[str, Any]  # means over the batch; "loss" is what is minimised
Loss = Callable[[Params, Batch, bool], Metrics]  # the flag is true in training
LossScale = dict[str, Any]  # the "factor", and "steady_steps": the steps since it last changed

# Among a loss's metrics: parameters that it sets itself, such as BatchNorm's averages.
STATISTICS = "statistics"

# Without dynamic loss scaling (Micikevicius et al. 2018), small gradients vanish in float16.
_FIRST_FACTOR = 2.0**15  # the largest power of two that float16 holds
_LARGEST_FACTOR = 2.0**24  # lifts a gradient as small as float16's smallest number to 1
_STEPS_TO_DOUBLE = 1000  # so that trying a larger factor wastes at most one step in this many


def make_optimiser(train: ConfigDict) -> optax.GradientTransformationExtraArgs:
    """Makes Adam or Muon. Adam adds its weight decay to the gradient, as in PyTorch.

    Its `update` may be given the `steps` that the schedule spans, so that one compiled step serves a run of
    any length.
    """

    def spanning(steps: ArrayLike) -> optax.GradientTransformation:
        rate = train.learning_rate
        if train.schedule == "cosine":
            rate = functools.partial(cosine_rate, train.learning_rate, steps)
        clip = optax.clip_by_global_norm(train.clip_norm) if train.clip_norm else optax.identity()
        if train.optimiser == "muon":  # scaled so that Adam's rates suit it; its decay is AdamW's
            muon = optax.contrib.muon(rate, weight_decay=train.weight_decay, consistent_rms=0.2)
            return optax.chain(clip, muon)
        return optax.chain(clip, optax.add_decayed_weights(train.weight_decay), optax.adam(rate))

    def update(gradient: Params, state: Any, params: Any = None, steps: ArrayLike | None = None) -> Any:
        return spanning(train.steps if steps is None else steps).update(gradient, state, params)

    return optax.GradientTransformationExtraArgs(spanning(train.steps).init, update)


@jax.jit
def cosine_rate(peak: float, steps: Any, step: Any) -> jax.Array:
    """Rises from a hundredth of `peak` in the first thirtieth of the steps, then falls to 0."""
    warm_up = steps // 30
    rising = 0.01 + 0.99 * step / jnp.maximum(warm_up, 1)
    falling = 0.5 + 0.5 * jnp.cos(jnp.pi * jnp.minimum((step - warm_up) / (steps - warm_up), 1))
    return peak * jnp.where(step < warm_up, rising, falling)


def make_train_step(
    loss: Loss,
    optimiser: optax.GradientTransformation,
    devices: Sequence[Any] | None = None,
    frozen: Sequence[str] = (),
) -> Any:
    """Makes the step that maps a state and a batch from `shard` to the next state and the metrics.

    Args:
      loss: The task's loss.
      optimiser: The one with which `initial_state` made the state.
      devices: The devices to run on, if not all.
      frozen: The parts of the network that are not trained.

    Returns:
      The step, which overwrites the buffers of the state that it is given. Each of its metrics has one
      copy for each local device.
    """
    optimiser = optax.with_extra_args_support(optimiser)

    def train_step(state: State, batch: Batch) -> tuple[State, Metrics]:
        scale = state.get("loss_scale")
        factor = scale["factor"] if scale else 1.0
        gradient, metrics = mean_gradient(loss, state["params"], batch, frozen, factor)
        norm = optax.tree.norm(gradient)

        trained = trained_part(state["params"], frozen)
        updates, optimiser_state = optimiser.update(
            gradient, state["optimiser"], trained, steps=state.get("steps")
        )
        params = with_trained_part(state["params"], optax.apply_updates(trained, updates))
        params = with_trained_part(params, metrics.pop(STATISTICS, {}))

        # A gradient that is not finite would ruin the weights for good, so its step is skipped.
        finite = jnp.isfinite(norm)
        next_state = state | {
            "params": optax.tree.where(finite, params, state["params"]),
            "optimiser": optax.tree.where(finite, optimiser_state, state["optimiser"]),
        }
        metrics |= {"gradient_norm": norm, "skipped": ~finite}
        if scale:
            next_state["loss_scale"] = _adjusted(scale, finite)
            metrics["loss_scale"] = factor
        return next_state, metrics

    state_shared_and_batch_split: Any = (None, 0)
    return jax.pmap(
        train_step,
        DEVICES,
        in_axes=state_shared_and_batch_split,
        out_axes=state_shared_and_batch_split,
        donate_argnums=0,
        devices=devices,
    )


def mean_gradient(
    loss: Loss, params: Params, batch: Batch, frozen: Sequence[str], factor: ArrayLike
) -> tuple[Params, Metrics]:
    """Gives the gradient of the trained parts and the metrics, as means over all devices' parts of a batch.

    The loss is multiplied by `factor` on the way, and the gradient divided by it.
    """

    def scaled_loss(trained: Params, micro_batch: Batch) -> tuple[jax.Array, Metrics]:
        metrics = loss(with_trained_part(params, trained), micro_batch, True)
        return factor * metrics["loss"], metrics

    gradient_of = functools.partial(jax.grad(scaled_loss, has_aux=True), trained_part(params, frozen))
    gradient, metrics = _mean_over(gradient_of, batch)
    # For a complex weight, the way down is the conjugate of what JAX gives.
    return optax.tree.scale(1 / factor, jax.tree.map(jnp.conj, gradient)), metrics


def make_validation_step(loss: Loss) -> Callable[[Params, Batch], Metrics]:
    """Makes the step that maps parameters and a batch from `shard` to the metrics."""

    def validation_step(params: Params, batch: Batch) -> Metrics:
        return _mean_over(lambda micro_batch: loss(params, micro_batch, False), batch)

    return jax.pmap(validation_step, DEVICES, in_axes=(None, 0))


def _mean_over(function: Callable[[Batch], Any], batch: Batch) -> Any:
    """Averages `function` over this device's micro-batches, one at a time, and then over all devices.

    Integers and booleans have no mean. They are those of the last micro-batch, and the largest of any device.
    """
    count = len(batch["seed"])
    first = jax.tree.map(lambda array: array[0], batch)

    def add(total: jax.Array, value: jax.Array) -> jax.Array:
        return total + 1 / count * value if is_continuous(value) else value

    def accumulate(total: Any, micro_batch: Batch) -> tuple[Any, None]:
        return jax.tree.map(add, total, function(micro_batch)), None

    def over_devices(value: jax.Array) -> jax.Array:
        return (jax.lax.pmean if is_continuous(value) else jax.lax.pmax)(value, DEVICES)

    if count == 1:
        return jax.tree.map(over_devices, function(first))
    mean, _ = jax.lax.scan(accumulate, optax.tree.zeros_like(jax.eval_shape(function, first)), batch)
    return jax.tree.map(over_devices, mean)


def initial_state(
    params: Params,
    optimiser: optax.GradientTransformation,
    scales_loss: bool = False,
    frozen: Sequence[str] = (),
) -> State:
    """Makes the state of a run that has taken no step yet."""
    state = {"params": params, "optimiser": jax.jit(optimiser.init)(trained_part(params, frozen))}
    if scales_loss:
        state["loss_scale"] = loss_scale()
    return state


def loss_scale(factor: float = _FIRST_FACTOR, steady_steps: int = 0) -> LossScale:
    """Makes the loss scale's part of a training state."""
    return {"factor": np.float32(factor), "steady_steps": np.int32(steady_steps)}


def _adjusted(scale: LossScale, finite: jax.Array) -> LossScale:
    """Returns the next step's scale: halved after an overflow, and doubled after many steps without one."""
    steady_steps = jnp.where(finite, scale["steady_steps"] + 1, 0)
    growth = jnp.where(steady_steps == _STEPS_TO_DOUBLE, 2.0, 1.0)
    change = jnp.where(finite, growth, 0.5)
    return {
        "factor": jnp.clip(scale["factor"] * change, 1, _LARGEST_FACTOR),
        "steady_steps": steady_steps % _STEPS_TO_DOUBLE,
    }


def on_devices(state: State, steps: int) -> State:
    """Puts the state of a run of this many steps on the devices, laid out as the training step returns it."""
    identity = jax.pmap(lambda state, _: state, DEVICES, in_axes=(None, 0), out_axes=None)
    return identity(jax.device_get(state) | {"steps": np.int32(steps)}, np.zeros(jax.local_device_count()))


def shard(batch: Batch, micro_batches: int, devices: int | None = None) -> Batch:
    """Reshapes each (N, ...) array of a batch to (local devices, micro-batches, N / both, ...).

    A micro-batch has the same pairs on any number of devices, which matters to BatchNorm.
    """
    shape = (micro_batches, devices or jax.local_device_count(), -1)
    return jax.tree.map(lambda array: np.reshape(array, (*shape, *array.shape[1:])).swapaxes(0, 1), batch)
