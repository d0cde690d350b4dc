"""Leaving parts of a network untrained. They get no gradient and no optimiser state."""

from collections.abc import Iterable, Sequence

from flax import traverse_util

from listdec_jax.errors import InputError, suggestion
from listdec_jax.models.base import Params
from listdec_jax.models.variables import is_continuous, lies_in, own_name


def trained_part(params: Params, frozen: Sequence[str]) -> Params:
    """Returns the floats outside the `frozen` parts, such as "vit", "vit/block0" or "*/norm1"."""
    weights = traverse_util.flatten_dict(params)
    names = {path: "/".join(path) for path in weights}
    for part in filter(None, frozen):
        if not any(lies_in(name, [part]) for name in names.values()):
            parts = _all_parts(map(own_name, names.values()))
            nested = [name for name in parts if name.endswith(f"/{part}")]
            outermost = ", ".join(name for name in parts if "/" not in name)
            hint = suggestion(part, nested, likeness=0) or suggestion(part, parts) or f"; it has {outermost}"
            raise InputError(f"train.freeze: the model has no part {part}{hint}")
    trained = {
        path: array
        for path, array in weights.items()
        if is_continuous(array) and not lies_in(names[path], frozen)
    }
    if not trained:
        raise InputError(
            "train.freeze leaves nothing to train" if any(frozen) else "the model has no weights to train"
        )
    return traverse_util.unflatten_dict(trained)


def _all_parts(names: Iterable[str]) -> list[str]:
    """Lists every prefix of these weights' names: "a/b/c" gives "a", "a/b" and "a/b/c"."""
    return sorted({name.rsplit("/", depth)[0] for name in names for depth in range(name.count("/") + 1)})


def with_trained_part(params: Params, trained: Params) -> Params:
    """Returns all the parameters, with the values from `trained` where it has them."""
    return params | {
        name: with_trained_part(params[name], value) if isinstance(value, dict) else value
        for name, value in trained.items()
    }
