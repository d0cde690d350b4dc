"""The pure training and validation steps under pmap."""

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
Loss = Callable[[Params, Batch, bool], Metrics]


def initial_state(
    params: Params,
    optimiser: optax.GradientTransformation,
    scales_loss: bool = False,
    frozen: Sequence[str] = (),
) -> State:
    state = {"params": params, "optimiser": optimiser.init(trained_part(params, frozen))}
    return state | {"loss_scale": loss_scale()} if scales_loss else state


def replicate(state: State) -> State:
    """Laid out as the training step returns it; any other layout would make that step compile twice."""
    keep = jax.pmap(lambda state, _: state, "batch", in_axes=(None, 0), out_axes=None)
    return keep(jax.device_get(state), np.zeros(jax.local_device_count()))


def shard(batch: Batch, micro_batches: int, devices: int | None = None) -> Batch:
    """(N, ...) to (local devices, micro-batches, N / both, ...)."""
    parts = devices or jax.local_device_count(), micro_batches
    return jax.tree.map(lambda x: np.reshape(x, (*parts, -1, *x.shape[1:])), batch)


def make_train_step(
    loss: Loss,
    optimiser: optax.GradientTransformation,
    devices: Sequence[Any] | None = None,
    frozen: Sequence[str] = (),
) -> Any:
    """The step takes a state and a sharded batch, and gives the next state and the metrics."""

    def train_step(state: State, batch: Batch) -> tuple[State, Metrics]:
        params, scale = state["params"], state.get("loss_scale")
        factor = scale["factor"] if scale else 1.0
        trained = trained_part(params, frozen)

        def objective(trained: Params, part: Batch) -> tuple[jax.Array, Metrics]:
            metrics = loss(with_trained_part(state["params"], trained), part, True)
            return factor * metrics["loss"], metrics

        gradient, metrics = _mean_over(lambda part: jax.grad(objective, has_aux=True)(trained, part), batch)
        gradient = optax.tree.scale(1 / factor, gradient)
        norm = optax.tree.norm(gradient)
        updates, optimiser_state = optimiser.update(gradient, state["optimiser"], trained)
        params = with_trained_part(params, optax.apply_updates(trained, updates))
        params |= {name: params[name] | averages for name, averages in metrics.pop(STATISTICS, {}).items()}
        stepped = {"params": params, "optimiser": optimiser_state}
        # A gradient that is not finite would ruin the weights for good, so its step is skipped.
        finite = jnp.isfinite(norm)
        kept = {name: optax.tree.where(finite, new, state[name]) for name, new in stepped.items()}
        metrics |= {"gradient_norm": norm, "skipped": ~finite}
        if not scale:
            return kept, metrics
        return kept | {"loss_scale": adjusted(scale, finite)}, metrics | {"loss_scale": factor}

    axes: dict[str, Any] = {"in_axes": (None, 0), "out_axes": (None, 0)}
    return jax.pmap(train_step, "batch", **axes, donate_argnums=0, devices=devices)


def make_validation_step(loss: Loss) -> Callable[[Params, Batch], Metrics]:
    def validation_step(params: Params, batch: Batch) -> Metrics:
        return _mean_over(lambda part: loss(params, part, False), batch)

    return jax.pmap(validation_step, "batch", in_axes=(None, 0))


def _mean_over(function: Callable[[Batch], Any], batch: Batch) -> Any:
    """The mean of `function` over this device's micro-batches, one at a time, and then over all devices."""
    count, first = len(batch["seed"]), jax.tree.map(lambda x: x[0], batch)
    if count == 1:
        return jax.lax.pmean(function(first), "batch")

    def add(total: Any, part: Batch) -> tuple[Any, None]:
        return optax.tree.add_scale(total, 1 / count, function(part)), None

    mean, _ = jax.lax.scan(add, optax.tree.zeros_like(jax.eval_shape(function, first)), batch)
    return jax.lax.pmean(mean, "batch")
