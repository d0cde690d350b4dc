"""The pure training and validation steps, which run on every device under `jax.pmap`."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from listdec_jax.data.pairs import Batch
from listdec_jax.models.base import Params
from listdec_jax.models.user import STATISTICS
from listdec_jax.training.freezing import trained_part, with_trained_part
from listdec_jax.training.loss_scale import adjusted, loss_scale
from listdec_jax.training.losses import Metrics

State = dict[str, Any]  # "params", "optimiser" and, in float16, "loss_scale"
Loss = Callable[[Params, Batch, bool], Metrics]  # the flag is true in training

_AXIS = "batch"  # pmap's name for the axis of devices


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

    def train_step(state: State, batch: Batch) -> tuple[State, Metrics]:
        scale = state.get("loss_scale")
        factor = scale["factor"] if scale else 1.0
        trained = trained_part(state["params"], frozen)

        def scaled_loss(trained: Params, micro_batch: Batch) -> tuple[jax.Array, Metrics]:
            metrics = loss(with_trained_part(state["params"], trained), micro_batch, True)
            return factor * metrics["loss"], metrics

        gradient_of = functools.partial(jax.grad(scaled_loss, has_aux=True), trained)
        gradient, metrics = _mean_over(gradient_of, batch)
        gradient = optax.tree.scale(1 / factor, gradient)
        norm = optax.tree.norm(gradient)

        updates, optimiser_state = optimiser.update(gradient, state["optimiser"], trained)
        params = with_trained_part(state["params"], optax.apply_updates(trained, updates))
        for name, averages in metrics.pop(STATISTICS, {}).items():
            params[name] = params[name] | averages

        # A gradient that is not finite would ruin the weights for good, so its step is skipped.
        finite = jnp.isfinite(norm)
        next_state = {
            "params": optax.tree.where(finite, params, state["params"]),
            "optimiser": optax.tree.where(finite, optimiser_state, state["optimiser"]),
        }
        metrics |= {"gradient_norm": norm, "skipped": ~finite}
        if scale:
            next_state["loss_scale"] = adjusted(scale, finite)
            metrics["loss_scale"] = factor
        return next_state, metrics

    state_shared_and_batch_split: Any = (None, 0)
    return jax.pmap(
        train_step,
        _AXIS,
        in_axes=state_shared_and_batch_split,
        out_axes=state_shared_and_batch_split,
        donate_argnums=0,
        devices=devices,
    )


def make_validation_step(loss: Loss) -> Callable[[Params, Batch], Metrics]:
    """Makes the step that maps parameters and a batch from `shard` to the metrics."""

    def validation_step(params: Params, batch: Batch) -> Metrics:
        return _mean_over(lambda micro_batch: loss(params, micro_batch, False), batch)

    return jax.pmap(validation_step, _AXIS, in_axes=(None, 0))


def _mean_over(function: Callable[[Batch], Any], batch: Batch) -> Any:
    """Averages `function` over this device's micro-batches, one at a time, and then over all devices."""
    count = len(batch["seed"])
    first = jax.tree.map(lambda array: array[0], batch)
    if count == 1:
        return jax.lax.pmean(function(first), _AXIS)

    def accumulate(total: Any, micro_batch: Batch) -> tuple[Any, None]:
        return optax.tree.add_scale(total, 1 / count, function(micro_batch)), None

    zeros = optax.tree.zeros_like(jax.eval_shape(function, first))
    mean, _ = jax.lax.scan(accumulate, zeros, batch)
    return jax.lax.pmean(mean, _AXIS)


def initial_state(
    params: Params,
    optimiser: optax.GradientTransformation,
    scales_loss: bool = False,
    frozen: Sequence[str] = (),
) -> State:
    """Makes the state of a run that has taken no step yet."""
    state = {"params": params, "optimiser": optimiser.init(trained_part(params, frozen))}
    if scales_loss:
        state["loss_scale"] = loss_scale()
    return state


def replicate(state: State) -> State:
    """Puts a state on the devices, laid out as the training step returns it.

    With any other layout, that step would compile twice: for the first state, and for all later ones.
    """
    identity = jax.pmap(lambda state, _: state, _AXIS, in_axes=(None, 0), out_axes=None)
    return identity(jax.device_get(state), np.zeros(jax.local_device_count()))


def shard(batch: Batch, micro_batches: int, devices: int | None = None) -> Batch:
    """Reshapes each (N, ...) array of a batch to (local devices, micro-batches, N / both, ...)."""
    devices = devices or jax.local_device_count()
    return jax.tree.map(
        lambda array: np.reshape(array, (devices, micro_batches, -1, *array.shape[1:])), batch
    )
