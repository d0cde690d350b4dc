"""Finding and calling a user's own loss, which takes the place of a task's."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from ml_collections import ConfigDict

from listdec_jax import user_code
from listdec_jax.errors import InputError


def find_user_loss(settings: ConfigDict, built_in: Sequence[str]) -> Callable[..., Any] | None:
    """Returns the user's `loss.function`, or None if it is empty or one of the task's `built_in` names."""
    if settings.function not in ("", *built_in):
        return user_code.resolve(settings.function, "loss.function", built_in)
    for option in settings.options:
        raise InputError(f"the built-in loss has no option {option}; loss.options are for a loss of your own")
    return None


def user_losses(function: Callable[..., Any], settings: ConfigDict, **offered: jax.Array) -> jax.Array:
    """Calls a loss with those of the `offered` (N,) arrays that it names, and checks its result."""
    losses = user_code.call(function, {**offered, "settings": settings}, settings.options)
    shape = getattr(losses, "shape", type(losses).__name__)
    if shape not in ((), offered["score"].shape):
        raise InputError(
            f"{user_code.describe(function)} must give one loss for each pair, or their mean, not {shape}"
        )
    return losses
