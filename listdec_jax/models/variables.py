"""Turns a module's variables, which may be any tree, into plain named arrays, and back.

So the optimiser, the checkpoints and the model's folder know nothing of boxes, tuples or 16-bit floats.
"""

import fnmatch
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

Arrays = dict[str, Any]  # by a name such as "params/backbone/Conv_0/kernel"


def arrays_of(tree: Any) -> Arrays:
    """Names a tree's arrays. Short floats become float32, since a small update would be lost in them."""

    def plain(leaf: Any) -> jax.Array:
        leaf = jax.random.key_data(leaf) if _is_key(leaf) else jnp.asarray(leaf)
        return leaf.astype(jnp.float32 if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf.dtype)

    return dict(zip(map("/".join, _paths(tree)), map(plain, jax.tree.leaves(tree)), strict=True))


def filled(tree: Any, arrays: Mapping[str, Any]) -> Any:
    """Puts the named arrays into a tree, each in the type of the leaf that it replaces."""

    def replaced(name: str, leaf: Any) -> Any:
        if name not in arrays:
            return leaf
        if _is_key(leaf):
            return jax.random.wrap_key_data(arrays[name])
        return jnp.asarray(arrays[name], jnp.result_type(leaf))

    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, map(replaced, map("/".join, _paths(tree)), leaves))


def is_continuous(array: Any) -> bool:
    """Tells whether an array can have a gradient and a mean, which integers and booleans cannot."""
    return jnp.issubdtype(jnp.result_type(array), jnp.inexact)


def lies_in(name: str, parts: Iterable[str]) -> bool:
    """Tells whether a parameter lies in one of these parts, such as "vit", "vit/block0" or "*/norm1"."""
    return any(
        fnmatch.fnmatchcase(f"{spelling}/", f"{part}/*")
        for part in parts
        for spelling in (name, own_name(name))
    )


def own_name(name: str) -> str:
    """Gives the name that the module itself has for a parameter: "variables/params/a/b" gives "a/b"."""
    return name.split("/", 2)[-1] if name.startswith("variables/") else name


def _paths(tree: Any) -> list[tuple[str, ...]]:
    """Lists the keys that lead to each leaf. A box, such as `nn.Partitioned` or `nnx.Param`, adds none."""
    if jax.tree_util.all_leaves([tree]):
        return [()]
    children = jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is not tree)
    paths = []
    for step, child in children:
        is_box = len(children) == 1 and isinstance(step[0], jax.tree_util.GetAttrKey)
        key = () if is_box else (jax.tree_util.keystr(step, simple=True),)
        paths += [key + rest for rest in _paths(child)]
    return paths


def _is_key(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
