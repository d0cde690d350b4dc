"""The optimiser, and the pure training and validation steps under pmap."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from ml_collections import ConfigDict

from listdec_jax.models.base import Params
from listdec_jax.training.losses import Metrics
from listdec_jax.training.pairs import Batch

State = dict[str, Any]  # "params" and "optimiser"
Loss = Callable[[Params, Batch, bool], Metrics]


def make_optimiser(train: ConfigDict) -> optax.GradientTransformation:
    """Adam, with weight decay added to the gradient as PyTorch's Adam does."""
    rate = train.learning_rate
    if train.schedule == "cosine":
        rate = optax.warmup_cosine_decay_schedule(rate / 100, rate, train.steps // 30, train.steps)
    clip = optax.clip_by_global_norm(train.clip_norm) if train.clip_norm else optax.identity()
    return optax.chain(clip, optax.add_decayed_weights(train.weight_decay), optax.adam(rate))


def shard(batch: Batch, micro_batches: int) -> Batch:
    """(N, ...) to (local devices, micro-batches, N / both, ...)."""
    return jax.tree.map(
        lambda x: np.reshape(x, (jax.local_device_count(), micro_batches, -1, *x.shape[1:])), batch
    )


def make_train_step(
    loss: Loss, optimiser: optax.GradientTransformation
) -> Callable[..., tuple[State, Metrics]]:
    def objective(params: Params, batch: Batch) -> tuple[jax.Array, Metrics]:
        metrics = loss(params, batch, True)
        return metrics["loss"], metrics

    def train_step(state: State, batch: Batch) -> tuple[State, Metrics]:
        gradient, metrics = _mean_over(
            lambda part: jax.grad(objective, has_aux=True)(state["params"], part), batch
        )
        updates, optimiser_state = optimiser.update(gradient, state["optimiser"], state["params"])
        state = {"params": optax.apply_updates(state["params"], updates), "optimiser": optimiser_state}
        return state, metrics | {"gradient_norm": optax.tree.norm(gradient)}

    return jax.pmap(train_step, "batch", in_axes=(None, 0), out_axes=(None, 0), donate_argnums=0)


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
