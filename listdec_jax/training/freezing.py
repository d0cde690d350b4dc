"""Leaving parts of a network untrained. They get no gradient and no optimiser state."""

import fnmatch
from collections.abc import Iterable, Sequence

from flax import traverse_util

from listdec_jax.errors import InputError, suggestion
from listdec_jax.models.base import Params


def trained_part(params: Params, frozen: Sequence[str]) -> Params:
    """Returns the parameters outside the `frozen` parts, such as "vit", "vit/block0" or "*/norm1"."""
    if not any(frozen):
        return params
    weights = traverse_util.flatten_dict(params, sep="/")
    trained = dict(weights)
    for part in filter(None, frozen):
        names = [name for name in weights if fnmatch.fnmatchcase(f"{name}/", f"{part}/*")]
        if not names:
            hint = suggestion(part, _all_parts(weights))
            raise InputError(f"train.freeze: the model has no part {part}{hint}")
        for name in names:
            trained.pop(name, None)
    if not trained:
        raise InputError("train.freeze leaves nothing to train")
    return traverse_util.unflatten_dict(trained, sep="/")


def _all_parts(names: Iterable[str]) -> list[str]:
    """Lists every prefix of these weights' names: "a/b/c" gives "a", "a/b" and "a/b/c"."""
    return sorted({name.rsplit("/", depth)[0] for name in names for depth in range(name.count("/") + 1)})


def with_trained_part(params: Params, trained: Params) -> Params:
    """Returns all the parameters, with the values from `trained` where it has them."""
    return params | {
        name: with_trained_part(params[name], value) if isinstance(value, dict) else value
        for name, value in trained.items()
    }
