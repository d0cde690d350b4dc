"""Parts of a network that are not trained. They get no gradient and no optimiser state."""

import fnmatch
from collections.abc import Sequence

from flax import traverse_util

from listdec_jax.errors import InputError
from listdec_jax.models.base import Params
from listdec_jax.plugins import suggestion


def trained_part(params: Params, frozen: Sequence[str]) -> Params:
    """Gives the parameters outside the `frozen` parts, such as "vit", "vit/block0" or "*/norm1"."""
    if not any(frozen):
        return params
    weights = traverse_util.flatten_dict(params, sep="/")
    trained = dict(weights)
    for part in filter(None, frozen):
        names = [name for name in weights if fnmatch.fnmatchcase(f"{name}/", f"{part}/*")]
        if not names:
            parts = {name.rsplit("/", depth)[0] for name in weights for depth in range(name.count("/") + 1)}
            raise InputError(f"train.freeze: the model has no part {part}{suggestion(part, sorted(parts))}")
        for name in names:
            trained.pop(name, None)
    if not trained:
        raise InputError("train.freeze leaves nothing to train")
    return traverse_util.unflatten_dict(trained, sep="/")


def with_trained_part(params: Params, trained: Params) -> Params:
    """Gives all the parameters, with new values for those that are trained."""
    return params | {
        name: with_trained_part(params[name], value) if isinstance(value, dict) else value
        for name, value in trained.items()
    }
